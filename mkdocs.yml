site_name: ldta-lightning
site_description: Topic models that show how their topics group, and how they change.
use_directory_urls: false # The built site also opens from disk.
strict: true
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
exclude_docs: "*.py\n__pycache__/"

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - index.md
  - analyze.md
  - correcting.md
  - classifiers.md
  - tutorial.md
  - Guides: [effects.md, embeddings.md, themes.md, content.md, report.md, editing.md, cells.md, switching.md]
  - In depth: [data.md, text.md, model.md, fitting.md, checkpoints.md, scaling.md]
  - Measurements: [performance.md, features.md]
  - Reference: [reference.md, developing.md]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/public.py]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false # It does not see a NamedTuple's. The tests check all arguments.
            docstring_section_style: list
            filters: ["!^_", "^__init__$"]
            heading_level: 3
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
