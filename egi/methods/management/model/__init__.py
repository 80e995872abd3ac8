"""Management procedures, the truths that they are tested on, and the loop between them."""
