name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      # The test data is not in the repository, and .ci/run fails without it.
      - name: Unpack the test data beside the checkout
        env:
          TEST_DATA_URL: ${{ vars.TEST_DATA_URL }}
        run: |
          : "${TEST_DATA_URL:?set the repository variable TEST_DATA_URL to a .tar.gz that holds the folder shared/}"
          curl --fail --silent --show-error --location "$TEST_DATA_URL" | tar -xz -C ..
      - run: .ci/run
