name: R-CMD-check

on:
  push:
    branches: [main]
  pull_request:

permissions: read-all

jobs:
  R-CMD-check:
    name: ${{ matrix.os }} (R ${{ matrix.r }}, Rust ${{ matrix.rust }})
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-latest, r: release, rust: stable }
          - { os: windows-latest, r: release, rust: stable, target: x86_64-pc-windows-gnu }
          - { os: ubuntu-latest, r: devel, rust: stable }
          - { os: ubuntu-latest, r: release, rust: stable }
          - { os: ubuntu-latest, r: "4.2", rust: "1.85" }
    env:
      GITHUB_PAT: ${{ secrets.GITHUB_TOKEN }}
      R_KEEP_PKG_SOURCE: yes
    steps:
      - uses: actions/checkout@v6
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ matrix.rust }}
          targets: ${{ matrix.target }}
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: ${{ matrix.r }}
          http-user-agent: release
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          extra-packages: any::rcmdcheck, any::marginaleffects, any::modelsummary, any::broom, any::sandwich
          needs: check
      # This build downloads its crates, which the checks for CRAN warn of. They run in the next job.
      - uses: r-lib/actions/check-r-package@v2
        with:
          args: 'c("--no-manual")'
          upload-snapshots: true

  release-tarball:
    name: The vendored tarball, as CRAN checks it
    runs-on: ubuntu-latest
    env:
      GITHUB_PAT: ${{ secrets.GITHUB_TOKEN }}
    steps:
      - uses: actions/checkout@v6
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: "1.85"
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          needs: check
      - name: Install what the check and the PDF manual need
        run: |
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends qpdf devscripts tidy texinfo \
            texlive-latex-recommended texlive-fonts-recommended texlive-fonts-extra
      - name: Build the tarball
        run: tools/vendor.sh "$RUNNER_TEMP"
      - name: Check it, with no crate but its own
        working-directory: ${{ runner.temp }}
        env:
          CARGO_NET_OFFLINE: true
          NOT_CRAN: false
        run: |
          R CMD check --as-cran shapefit_*.tar.gz
          if grep -E '^Status:.*(ERROR|WARNING)' shapefit.Rcheck/00check.log; then exit 1; fi
      - uses: actions/upload-artifact@v6
        if: always()
        with:
          name: release-tarball
          path: |
            ${{ runner.temp }}/shapefit_*.tar.gz
            ${{ runner.temp }}/shapefit.Rcheck/00check.log
            ${{ runner.temp }}/shapefit.Rcheck/00install.out
