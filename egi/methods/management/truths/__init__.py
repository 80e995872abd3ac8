"""The generic stocks that rules are tested on: the IWC's and Wade's."""
