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
