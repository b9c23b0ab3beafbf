format: jb-book
root: book/introduction
parts:
  - caption: Foundations
    chapters:
      - file: notebooks/ecg_data
      - file: notebooks/beat_detection
  - caption: Four papers
    chapters:
      - file: notebooks/linh_hermite_tsk
  - caption: Guide
    chapters:
      - file: book/guide/data
      - file: book/guide/running
      - file: book/guide/editing
      - file: book/guide/architecture
  - caption: Reference
    chapters:
      - file: book/glossary
      - file: book/api
      - file: book/bibliography
