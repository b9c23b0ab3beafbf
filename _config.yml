title: When can an ECG classifier be trusted?
author: The confident-ecg contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, dist, ecglib, tests, "notebooks/*.ipynb", "book/guide/*.py", "**.ipynb_checkpoints"]

# `ecglib book` runs the chapters through papermill instead, and turns this off.
execute:
  execute_notebooks: force
  timeout: -1
  stderr_output: remove

bibtex_bibfiles: [book/references.bib]

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  extra_footer: For research and teaching. Not a medical device.

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx-mathjax-offline]
  local_extensions:
    ecgbook: book/_ext
  recursive_update: true
  config:
    autodoc_member_order: bysource
    autodoc_typehints: description
    autodoc_typehints_description_target: documented
    autodoc_preserve_defaults: true
    autodoc_inherit_docstrings: false
    napoleon_use_ivar: true
    bibtex_reference_style: author_year
    html_context: { default_mode: auto }
    html_theme_options: { navbar_persistent: [] } # the sidebar has the search bar
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [charts.js, equations.js]
    myst_heading_anchors: 3
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_custom_formats:
      .py: [jupytext.reads, { fmt: "py:percent" }]
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_render_markdown_format: myst
