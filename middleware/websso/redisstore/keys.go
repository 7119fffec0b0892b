package redisstore

import (
	"encoding/hex"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// In a Redis key, one of these follows the prefix. Stored data depends on them, so they must never change.
const (
	sessionKind   = "session:"
	onceKind      = "once:"
	indexKind     = "logout:"
	tombstoneKind = "closed:"
)

func (s *Store) sessionKey(id string) string { return s.prefix + sessionKind + id }

func (s *Store) onceKey(key string) string { return s.prefix + onceKind + key }

func (s *Store) indexKey(logoutKey websso.Key) string { return s.taggedKey(indexKind, logoutKey) }

func (s *Store) tombstoneKey(logoutKey websso.Key) string {
	return s.taggedKey(tombstoneKind, logoutKey)
}

// taggedKey makes the logout key a hash tag. That puts its index and its logout tombstone on one
// node of a Cluster, so one script can use both.
func (s *Store) taggedKey(kind string, logoutKey websso.Key) string {
	var digits [2 * len(logoutKey)]byte
	hex.Encode(digits[:], logoutKey[:])
	return s.prefix + kind + "{" + string(digits[:]) + "}"
}

// indexAndTombstone returns the two Redis keys of a logout key, in the order that the scripts take.
func (s *Store) indexAndTombstone(logoutKey websso.Key) []string {
	return []string{s.indexKey(logoutKey), s.tombstoneKey(logoutKey)}
}
