//go:build !second

package main

import "github.com/upvsauth/upvsauth/middleware/websso"

func newSSO(config websso.Config) *websso.SSO { return must(websso.New(config)) }
