version: "2"

run:
  tests: true
  timeout: 10m
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bidichk # invisible characters that make code read wrongly
    - copyloopvar
    - durationcheck # a duration multiplied by a duration
    - errorlint # comparisons that miss a wrapped error
    - gocheckcompilerdirectives # a mistyped go:build or go:embed
    - nolintlint
    - reassign
    - unconvert
    - wastedassign
  settings:
    errorlint:
      errorf: false # %v is how a cause is kept out of the chain on purpose
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    paths:
      - node_modules

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
