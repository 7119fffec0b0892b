PORT ?= 8080
IDP_PORT ?= 8081
FUZZTIME ?= 10s
BENCH ?= .
TARGETS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

MODULES := . examples/own-session examples/prometheus examples/routers examples/service test
TOOLS := $(CURDIR)/.tools
LINT_VERSION := v2.15.0
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
OAUTH2_PROXY_VERSION := v7.15.6
OAUTH2_PROXY := $(TOOLS)/$(OAUTH2_PROXY_VERSION)/oauth2-proxy
LINT := $(TOOLS)/$(LINT_VERSION)/golangci-lint
APIDIFF := $(TOOLS)/$(APIDIFF_VERSION)/apidiff

# Tests run in their own folders, so a relative path would not do.
ifdef UPVS_CAPTURES
override export UPVS_CAPTURES := $(abspath $(UPVS_CAPTURES))
endif

.PHONY: test demo e2e bench fuzz dist vet lint api api-record

test:
	@scripts/test.sh

demo:
	@go build -o $(TOOLS)/ ./examples/demo
	@$(TOOLS)/demo -port $(PORT) -idp-port $(IDP_PORT)

e2e:
	test/needs.sh
	go test -C test -race -count=1 -timeout 45m ./e2e

bench: $(OAUTH2_PROXY)
	test/needs.sh bench
	PATH="$(<D):$$PATH" go test -C test -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 30m ./bench
	go test -run '^$$' -bench '$(BENCH)' ./cmd/upvsauth/internal/route

fuzz:
	@scripts/fuzz.sh $(FUZZTIME)

dist:
	@scripts/dist.sh $(TARGETS)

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

$(OAUTH2_PROXY):
	GOBIN=$(@D) go install github.com/oauth2-proxy/oauth2-proxy/v7@$(OAUTH2_PROXY_VERSION)
