PORT ?= 8080
IDP_PORT ?= 8081
FUZZTIME ?= 10s

MODULES := . examples/prometheus examples/routers test
TOOLS := $(CURDIR)/.tools
LINT_VERSION := v2.15.0
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
LINT := $(TOOLS)/$(LINT_VERSION)/golangci-lint
APIDIFF := $(TOOLS)/$(APIDIFF_VERSION)/apidiff

# Tests run in their own folders, so a relative path would not do.
ifdef UPVS_CAPTURES
override export UPVS_CAPTURES := $(abspath $(UPVS_CAPTURES))
endif

.PHONY: test demo e2e bench fuzz vet lint api api-record

test:
	@scripts/test.sh

demo:
	@go build -o $(TOOLS)/ ./examples/demo
	@$(TOOLS)/demo -port $(PORT) -idp-port $(IDP_PORT)

e2e:
	test/needs.sh
	go test -C test -race -count=1 -timeout 20m ./e2e

bench:
	test/needs.sh bench
	go test -C test -run '^$$' -bench . -benchtime 1x -timeout 20m ./bench

fuzz:
	@scripts/fuzz.sh $(FUZZTIME)

vet:
	for module in $(MODULES); do (cd $$module && go build -o /dev/null ./... && go vet ./... && go mod tidy -diff) || exit 1; done

lint: $(LINT)
	for module in $(MODULES); do (cd $$module && $(LINT) run) || exit 1; done

api: $(APIDIFF)
	@scripts/api.sh $(APIDIFF) check

api-record: $(APIDIFF)
	@scripts/api.sh $(APIDIFF) record

$(LINT):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

$(APIDIFF):
	GOBIN=$(@D) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
