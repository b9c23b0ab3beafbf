format: jb-book
root: book/introduction
parts:
  - caption: Foundations
    chapters:
      - file: notebooks/ecg_data
      - file: notebooks/beat_detection
      - file: notebooks/wave_measurements
  - caption: Four papers
    chapters:
      - file: notebooks/linh_hermite_tsk
      - file: notebooks/de_chazal_lda
      - file: notebooks/holst_error_estimate
      - file: notebooks/vranken_uncertainty
  - caption: Which to trust
    chapters:
      - file: notebooks/label_errors
      - file: notebooks/comparison
      - file: notebooks/untaught_disease
      - file: notebooks/calibration
      - file: notebooks/referral
      - file: notebooks/several_labels
      - file: notebooks/other_hospital
  - caption: Conclusions
    chapters:
      - file: book/claims
      - file: book/conclusions
  - caption: Your turn
    chapters:
      - file: notebooks/your_classifier
      - file: notebooks/your_ecg
      - file: notebooks/your_cohort
  - caption: Guide
    chapters:
      - file: book/guide/data
      - file: book/guide/running
      - file: book/guide/predictions
      - file: book/guide/your_data
      - file: book/guide/models
      - file: book/guide/clusters
      - file: book/guide/editing
      - file: book/guide/architecture
  - caption: "Appendix: how we made our models"
    chapters:
      - file: notebooks/rhythm_models
      - file: notebooks/holter
      - file: notebooks/shipped_models
      - file: notebooks/benchmarks
  - caption: Reference
    chapters:
      - file: book/glossary
      - file: book/api
      - file: book/bibliography
