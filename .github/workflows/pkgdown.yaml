name: pkgdown

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions: read-all

concurrency: pkgdown

jobs:
  site:
    name: Build the site, and publish it on the branch gh-pages
    runs-on: ubuntu-latest
    permissions:
      contents: write
    env:
      GITHUB_PAT: ${{ secrets.GITHUB_TOKEN }}
    steps:
      - uses: actions/checkout@v6
      - uses: dtolnay/rust-toolchain@stable
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          extra-packages: any::pkgdown, any::marginaleffects, any::modelsummary, any::broom, local::.
      - name: Build
        run: Rscript tools/site.R
      - name: Publish
        uses: JamesIves/github-pages-deploy-action@v4
        with:
          branch: gh-pages
          folder: docs
