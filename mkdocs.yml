site_name: rstsf-gpu
site_dir: build/site
use_directory_urls: false  # so that the built pages open from a folder, with no server

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network

nav:
  - Home: index.md
  - Learn:
      - Tutorial: tutorial.md
      - Walk-through: walkthrough.md
  - Use:
      - Estimators: usage.md
      - Recordings: recordings.md
      - Episodes: detector.md
      - Evaluation: evaluation.md
      - In service: service.md
      - Regression: regression.md
      - Files and the command line: files.md
      - Explanations: explanations.md
      - CUDA: cuda.md
      - Memory and clusters: scale.md
  - Look up:
      - Reference: reference.md
      - Method: method.md
      - Model format: model-format.md
      - Accuracy: accuracy.md
      - Performance: performance.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
