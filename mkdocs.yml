site_name: sdp-steering
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
not_in_nav: |
  examples/
  results/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]
validation:
  anchors: warn
markdown_extensions: [attr_list, tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_source: false, show_root_heading: true, show_bases: false, merge_init_into_class: true}
nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - conventions.md
      - experiments.md
      - examples/README.md
  - Look up:
      - problems.md
      - multiplicative.md
      - mixtures.md
      - nonlinear.md
      - continuous.md
      - verdicts.md
      - infeasibility.md
      - proofs.md
      - files.md
      - sweeps.md
      - regression.md
      - python.md
      - reference.md
  - Background:
      - paper.md
      - conjectures.md
      - mathematics.md
      - closed-form.md
      - sdp.md
      - architecture.md
      - results/README.md
