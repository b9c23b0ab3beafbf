# How far each headline figure may move before `ecglib book --check` fails, in the figure's own
# unit. The first pattern that matches counts. A figure with no pattern may not move at all.
# They allow for another processor's rounding, which sends training down another path.
beat_detection: { "*": 0.01 }
wave_measurements: { "*_seconds": .inf, "*": 0.2 }
linh_hermite_tsk: { "f1_*": 0.02, "new_*": 2, "*": 0.3 }
de_chazal_lda: { "*": 0.5 }
holst_error_estimate: { roc_area: 0.005, "*": 0.7 }
vranken_uncertainty: { "*": 0.015 }
comparison: { "*_auroc": 0.03, "*": 0.015 }
referral: { "*_minutes": .inf, "*_auroc": 0.004, "error_*": 1, "*": 10 }
shipped_models: { "*_auroc": 0.004, "*_accepted": 10, "LUDB_*": 5, "CPSC*": 5, "*": 2 }
your_cohort: { accepted: 15, "*": 5 }
benchmarks: { "*": .inf } # times belong to the computer
