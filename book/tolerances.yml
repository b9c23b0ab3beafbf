# How far each headline figure may move before `ecglib book --check` fails, in the figure's own
# unit. The first pattern that matches counts. A figure with no pattern may not move at all.
# They allow for another processor's rounding, which sends training down another path.
beat_detection: { "*": 0.01 }
wave_measurements: { "*": 0.2 }
linh_hermite_tsk: { "new_*": 2, error_auroc: 0.02, "*": 0.3 }
de_chazal_lda: { error_auroc: 0.01, "*": 0.5 }
holst_error_estimate: { roc_area: 0.005, estimate_auroc: 0.02, "*": 0.7 }
vranken_uncertainty: { "*": 0.015 }
label_errors: { "*_auroc": 0.02, "*": 10 }
your_classifier: { "*auroc": 0.002, "*": 1 }
comparison: { "*_auroc": 0.03, "*": 0.015 }
untaught_disease: { "*": 5 }
calibration: { "*": 0.01 }
referral: { n_splits: 0, error_if_accepted: 1, all_comers_error: 5, "*": 10 }
several_labels: { "*": 1 }
rhythm_models: { "*": 0.05 }
holter: { AF_auroc: 0.005, "AF_*": 2, false_alerts_per_hour: 0.1, "*": 0.01 }
shipped_models: { "*_auroc": 0.005, right_if_normal: 2, "*_missed": 3, "*": 8 }
other_hospital: { "*": 1 }
your_cohort: { accepted: 15, "*": 5 }
benchmarks: { "*": .inf } # times belong to the computer
