# Needs only Go and make. `make help` lists the targets.

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := bin/golangci-lint-$(GOLANGCI_LINT_VERSION)

# The benchmark and the browser and Redis tests are modules of their own, to keep etcd's
# client, chromedp and go-redis out of go.mod.
MODULES := $(dir $(wildcard go.mod tests/bench/go.mod tests/browser/go.mod tests/redis/go.mod))

FUZZTIME ?= 30s

.PHONY: build dist run test test-browser test-redis test-docker race lint demo bench torture mutants fuzz clean help

build: ## Build tandem and kvclient into bin/
	CGO_ENABLED=0 go build -o bin/ ./cmd/...

dist: ## Build release archives into dist/; VERSION=v1.2.3 and PLATFORMS=linux/amd64 choose
	@scripts/dist

run: build ## Start a master and three slaves; DEV="--slaves 5" passes flags
	@exec bin/tandem dev $(DEV)

test: ## Run the tests
	go test ./...

test-browser: ## Test the console in a browser, which needs Chromium
	go -C tests/browser test ./...

test-redis: ## Compare the Redis door with a real Redis, which needs redis-server 7.0
	go -C tests/redis test -count=1 ./...

test-docker: ## Run the Compose cluster under faults, which needs Docker on Linux
	go run ./tests/docker

# With more than one thread, synctest's timers crash the detector (golang/go#78156).
race: ## Run the tests under the race detector; RACE="..." passes flags to the end-to-end ones
	go test -race -cpu 1 ./tests/sim $$(go list ./... | grep -Ev '/tests/(sim|e2e)$$')
	go test -race -timeout 20m ./tests/e2e $(RACE)

lint: $(GOLANGCI_LINT) ## Run golangci-lint, which is built on first use
	@set -e; for module in $(MODULES); do \
		echo "golangci-lint run $$module..."; \
		(cd $$module && "$(CURDIR)/$(GOLANGCI_LINT)" run ./...); \
	done

demo: build ## Show writes, an abort and a crash on a throwaway cluster
	@scripts/demo

bench: ## Compare Tandem with etcd and Redis; BENCH="..." passes flags
	cd tests/bench && go run . $(BENCH)

torture: ## Inject faults into real processes; TORTURE="..." passes flags
	go run ./tests/torture $(TORTURE)

mutants: ## Check that the tests catch planted bugs; MUTANTS="..." passes flags
	go run ./tests/mutants $(MUTANTS)

fuzz: ## Run each fuzz target for FUZZTIME (30s)
	@set -e; for package in $$(go list ./...); do \
		tests=$$(go test -list '^Fuzz' $$package); \
		for target in $$(echo "$$tests" | grep '^Fuzz'); do \
			echo "$$package $$target"; \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done

clean: ## Remove bin/ and dist/; the data in tandem-data/ stays
	rm -rf bin dist

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-12s %s\n", $$1, $$2 }' Makefile

$(GOLANGCI_LINT):
	GOBIN="$(CURDIR)/bin" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	mv bin/golangci-lint $@
