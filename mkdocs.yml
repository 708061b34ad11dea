# `make site`. The pages link to files all over the repository, so its top is the site's top.
site_name: moidist
docs_dir: .
site_dir: ../moidist-site
use_directory_urls: false    # so that it opens without a server
exclude_docs: |
  /*
  !/README.md
  !/CHANGELOG.md
  !/CONTRIBUTING.md
  !/docs/
  !/examples/
  !/deploy/
  *.zarr/
  runs/
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false    # it would be fetched from the network
plugins:
  - same-dir
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_source: false, merge_init_into_class: true, inherited_members: true}
nav:
  - README.md
  - docs/tutorial.md
  - docs/tutorial-adjoint.md
  - State the problem:
      - docs/formulas.md
      - docs/gradients.md
      - docs/choices.md
      - docs/scenarios.md
      - docs/simulators.md
      - docs/reduced-models.md
  - Run it:
      - docs/gp.md
      - docs/trace.md
      - docs/ask-and-tell.md
      - docs/sheets.md
      - docs/generator.md
      - docs/long-runs.md
      - docs/deploy.md
      - docs/windows.md
  - Decide: docs/results.md
  - Look up:
      - docs/interface.md
      - docs/reference.md
  - How it works:
      - docs/method.md
      - docs/benchmarks.md
      - docs/paper.md
      - docs/store.md
      - docs/architecture.md
  - CHANGELOG.md
  - CONTRIBUTING.md
