# The runs that `make reference` records: a chapter, and any parameters that name a setting.
# A stage may read what earlier stages wrote. Within one, the longest runs come first.
- - { chapter: vranken_uncertainty, preset: paper, methods: none }
  - { chapter: vranken_uncertainty }
  - { chapter: vranken_uncertainty, task: triage }
  - { chapter: rhythm_models }
  - { chapter: untaught_disease }
  - { chapter: de_chazal_lda }
  - { chapter: comparison, task: structure }
  - { chapter: comparison }
  - { chapter: referral }
  - { chapter: vranken_uncertainty, train_size: 1000 }
  - { chapter: holst_error_estimate }
  - { chapter: linh_hermite_tsk }
  - { chapter: wave_measurements }
  - { chapter: beat_detection }
  - { chapter: ecg_data }
  - { chapter: your_classifier }
- - { chapter: shipped_models }
  - { chapter: vranken_uncertainty, task: triage, withhold: true }
  - { chapter: vranken_uncertainty, withhold: true }
  - { chapter: calibration }
  - { chapter: vranken_uncertainty, withhold: true, train_size: 1000 }
  - { chapter: label_errors }
- - { chapter: your_cohort }
  - { chapter: other_hospital }
  - { chapter: holter }
  - { chapter: several_labels }
# Alone, because it reads the clock.
- - { chapter: benchmarks }
