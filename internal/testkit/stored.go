package testkit

import (
	"encoding/hex"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// V1Cookie belongs to the version 1 records in testdata, at a [Service].
const V1Cookie = "__Host-upvs-62565e=AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"

// The keys under which version 1 stores those records. They must never change.
var (
	V1SessionKey = storeKey("f96d607f401f146a812b9b539654d97c742d1e299c7140465d5be26eb658180d")
	V1NameKey    = storeKey("2a8666fa9fe33d02fd7d5c484020b07e023b495c97ed5c18ae14e453e1a30c65")
	V1IndexKey   = storeKey("689343ae574189a377f1a7cd90d7c304dec268d6107de2d34255bc0bf208a4c7")
)

func storeKey(text string) websso.Key { return websso.Key(Must(hex.DecodeString(text))) }
