package main

import (
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestAPI(t *testing.T) { testkit.CheckExampleAPI(t, newHandler) }
