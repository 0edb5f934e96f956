site_name: jaxgrowth
site_description: Fish growth with ageing error admitted
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
hooks: [.ci/site_pages.py]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - choosing.md
  - Tutorials:
      - tutorials/spreadsheet.md
      - tutorials/study.md
      - tutorials/jax.md
  - Guides:
      - guides/tables.md
      - guides/growth.md
      - guides/checks.md
      - guides/groups.md
      - guides/sampling_design.md
      - guides/effects.md
      - guides/tags.md
      - guides/life_history.md
      - guides/bayes.md
      - guides/ageing.md
      - guides/weight.md
      - guides/assessment.md
      - guides/advice.md
      - guides/plan.md
      - guides/studies.md
      - guides/devices.md
      - guides/models.md
      - guides/r.md
      - guides/migrating.md
  - Bundled studies:
      - studies/robustness.md
      - studies/length_stratified.md
      - studies/temperature.md
      - studies/tags_and_otoliths.md
      - studies/life_history.md
      - studies/advice.md
      - studies/cope_punt.md
      - studies/hatch_jiao.md
      - studies/lopez_quintero.md
      - studies/weight_ageing_error.md
      - studies/hatch_assessment.md
      - studies/calibration.md
  - Reference:
      - reference.md
      - output.md
      - commands.md
      - python.md
      - benchmarks.md
      - architecture.md
