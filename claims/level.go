package claims

import (
	"maps"
	"strconv"
)

// Level says how surely a login has identified the person. A higher one is stronger.
// ÚPVS calls it the QAA level, for quality authentication assurance.
type Level int

// The levels. LevelUnknown stands for a value of [Principal.ACR] that the table of
// [Levels] does not list. It satisfies no minimum.
const (
	LevelUnknown Level = iota
	Level1
	Level2
	Level3
	Level4
)

// Known reports whether l is one of Level1 to Level4.
func (l Level) Known() bool { return l >= Level1 && l <= Level4 }

// Satisfies reports whether l is a known level, at or above minimum.
func (l Level) Satisfies(minimum Level) bool { return l.Known() && l >= minimum }

// String returns the level's number, or "unknown".
func (l Level) String() string {
	if !l.Known() {
		return "unknown"
	}
	return strconv.Itoa(int(l))
}

// Levels maps values of QAALevel and acr to levels. A nil table stands for
// [DefaultLevels]; any other replaces it whole.
type Levels map[string]Level

var defaultLevels = Levels{
	"1": Level1, "urn:upvs:qaalevel:1": Level1,
	"2": Level2, "urn:upvs:qaalevel:2": Level2, "http://eidas.europa.eu/LoA/low": Level2,
	"3": Level3, "urn:upvs:qaalevel:3": Level3, "http://eidas.europa.eu/LoA/substantial": Level3,
	"4": Level4, "urn:upvs:qaalevel:4": Level4, "http://eidas.europa.eu/LoA/high": Level4,
}

// DefaultLevels returns a copy of the default table, to extend or trim.
//
// It maps N and urn:upvs:qaalevel:N to level N, from 1 to 4. People from other EU states log in
// under the levels of eIDAS, so it also maps http://eidas.europa.eu/LoA/low, /substantial and /high
// to 2, 3 and 4.
func DefaultLevels() Levels { return maps.Clone(defaultLevels) }

func (t Levels) lookup(acr string) Level {
	if t == nil {
		t = defaultLevels
	}
	if level := t[acr]; level.Known() {
		return level
	}
	return LevelUnknown
}
