# The results that Branch and Butterworth print. They are shown beside ours and enter no computation.
source: Branch and Butterworth

# Tables 11 and 12, as text so that the printed digits are kept. For all_movements the rates are the males'.
cases: [base, all_movements, low_m, high_m, high_mark_loss, low_mark_detection, total_density, alternative_cpue,
        total_abundance, no_marks]
fits:
  K_east_greenland: "7994 8199 8422 7381 8116 8021 7367 9059 293 7160"
  K_west_iceland: "6090 6017 6318 5739 6331 6486 6574 7242 3308 5886"
  K_east_iceland: "3606 3590 3560 3671 3479 3438 3744 4143 4895 3614"
  K_far_east: "2033 2005 2315 1640 2440 2443 1678 2022 10860 1670"
  r: "0.132 0.126 0.102 0.194 0.119 0.123 0.114 0.089 0.243 0.264"
  msyr: "0.020 0.020 0.016 0.028 0.019 0.019 0.018 0.014 0.034 0.036"
  msyr_one_plus: "0.017 0.016 0.014 0.023 0.016 0.016 0.015 0.012 0.027 0.029"
  eastward_1: "0.0350 0.0244 0.0330 0.0376 0.0310 0.0282 0.0333 0.0401 0.0578 0.0001"
  eastward_2: "0.2000 0.2000 0.2000 0.2000 0.2000 0.2000 0.2000 0.2000 0.2000 0.2000"
  eastward_3: "0.0001 0.0001 0.0001 0.0001 0.0001 0.0001 0.0107 0.0001 0.0288 0.0001"
  nll_marks: "47.93 47.54 47.93 48.03 78.64 62.29 48.10 48.59 43.11 0.00"
  nll_cpue_early: "13.49 13.77 13.57 13.42 13.43 13.29 13.73 14.48 10.62 11.61"
  nll_cpue_late: "45.96 45.95 45.97 45.96 46.10 46.11 45.96 46.10 45.62 45.97"
  nll_surveys: "11.55 11.49 11.65 11.40 13.56 12.73 12.24 11.35 1.70 11.26"
  nll: "118.93 118.76 121.12 123.31 151.74 134.42 120.04 120.52 101.05 68.83"
  estimated: "7 8 7 7 7 7 7 7 7 7"
  aic: "251.86 253.51 256.24 260.61 317.47 282.84 254.08 255.05 216.10 151.67"
  recruited_east_greenland: "6898 6940 7411 6201 6668 6745 6761 6876 267 7159"
  recruited_west_iceland: "4841 4802 5142 4420 4514 4664 4932 5023 2991 5178"
  recruited_east_iceland: "2842 2849 2876 2799 2450 2444 2793 2845 4461 3180"
  recruited_far_east: "2031 2003 2314 1638 2437 2440 1960 2018 10661 1669"
  recruited_total: "16611 16594 17742 15058 16070 16294 16447 16762 18381 17185"
  depletion_east_greenland: "0.863 0.847 0.880 0.840 0.822 0.841 0.918 0.759 0.912 1.000"
  depletion_west_iceland: "0.795 0.798 0.814 0.770 0.713 0.719 0.750 0.694 0.904 0.880"
  depletion_east_iceland: "0.788 0.794 0.808 0.763 0.704 0.711 0.746 0.687 0.911 0.880"
  depletion_far_east: "0.999 0.999 0.999 0.999 0.999 0.999 1.168 0.998 0.982 1.000"
  depletion_total: "0.842 0.838 0.861 0.817 0.789 0.799 0.849 0.746 0.950 0.938"

# Table 13: the profile's 95% limits, then the posterior's median and 95% interval.
intervals:
  K_east_greenland: "6360 10540 7884 6251 10514"
  K_west_iceland: "4660 >7780 5859 4442 7815"
  K_east_iceland: "2470 4750 3261 2221 4519"
  K_far_east: "380 3940 2415 677 4638"
  r: "0.076 0.224 0.114 0.058 0.225"
  eastward_1: "0.020 0.074 0.036 0.016 0.082"
  eastward_2: "0.085 0.2 0.2 0.2 0.2"
  eastward_3: "0.0001 0.066 0.033 0.002 0.160"
  natural_mortality: "- - 0.041 0.022 0.062"
  mark_loss: "0 0.036 0.013 0.001 0.057"
  mark_detection: "0.881 1 0.961 0.841 0.998"

# Table 14: P(below 0.6 of the pristine level in 2035) by yearly catch, for the four areas and their total.
risk:
  mature_female: {0: "0.003 0.004 0.004 0.001 0.002", 100: "0.017 0.068 0.054 0.007 0.020", 200: "0.044 0.511 0.311 0.033 0.115"}
  recruited: {0: "0.002 0.001 0.001 0 0.001", 100: "0.010 0.035 0.027 0.004 0.012", 200: "0.025 0.246 0.167 0.017 0.073"}
  one_plus: {0: "0.001 0.001 0.001 0 0.001", 100: "0.009 0.028 0.024 0.003 0.011", 200: "0.020 0.192 0.144 0.014 0.057"}
risk_note: >-
  The paper's Table 14 (year 2035, threshold 0.6, constant catches off West Iceland) is not reproduced by either
  variant. It followed from no posterior that also met Table 13.
posterior_note: >-
  As in the paper, the posterior holds λ2 at 0.2. The paper says that λ2 sticks at that bound when sampled, but under
  its own prior it does not, and the risks are then higher: case=sampled_movements shows them.
