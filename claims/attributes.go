package claims

import (
	"encoding/binary"
	"maps"
	"slices"
	"sort"
	"strings"
	"unique"
)

// attributes holds the attributes of a SAML login in much less memory than a map takes. A service
// may hold 100,000 logins, and nearly all have the same attribute names, so the list of names is
// interned.
type attributes struct {
	names  unique.Handle[packed] // sorted
	values packed                // one packed list of values for each name
}

// packAttributes also drops XML's white space around each value.
func packAttributes(from map[string][]string) attributes {
	names := slices.AppendSeq(make([]string, 0, len(from)), maps.Keys(from))
	slices.Sort(names)
	values := pack(make([]byte, 0, 64*len(names)), len(names), func(to []byte, i int) []byte {
		own := from[names[i]]
		return pack(to, len(own), func(to []byte, j int) []byte { return append(to, strings.Trim(own[j], " \t\r\n")...) })
	})
	a := attributes{values: packed(values)}
	a.names = unique.Make(packed(pack(values[:0], len(names), func(to []byte, i int) []byte { return append(to, names[i]...) })))
	return a
}

func (a attributes) allNames() packed {
	if a.values == "" { // a token's principal has no attributes
		return ""
	}
	return a.names.Value()
}

// find returns the values of one attribute.
func (a attributes) find(name string) packed {
	names := a.allNames()
	if i, found := sort.Find(names.len(), func(i int) int { return strings.Compare(name, names.at(i)) }); found {
		return packed(a.values.at(i))
	}
	return ""
}

// packed is a list of strings in one string. It begins with the offset of each, in four
// bytes, so the first offset also tells how many there are.
type packed string

const offsetSize = 4

// pack appends a packed list of count strings to the buffer to. It calls add to append each string.
func pack(to []byte, count int, add func(to []byte, i int) []byte) []byte {
	start := len(to)
	to = append(to, make([]byte, count*offsetSize)...)
	for i := range count {
		binary.LittleEndian.PutUint32(to[start+i*offsetSize:], uint32(len(to)-start)) //nolint:gosec // a message has at most 1 MiB
		to = add(to, i)
	}
	return to
}

func (p packed) offset(i int) int {
	return int(binary.LittleEndian.Uint32([]byte(p[i*offsetSize:][:offsetSize])))
}

func (p packed) len() int {
	if p == "" {
		return 0
	}
	return p.offset(0) / offsetSize
}

func (p packed) at(i int) string {
	if i == p.len()-1 {
		return string(p[p.offset(i):])
	}
	return string(p[p.offset(i):p.offset(i+1)])
}

// all returns a new slice, or nil for an empty list.
func (p packed) all() []string {
	list := slices.Grow([]string(nil), p.len())
	for i := range p.len() {
		list = append(list, p.at(i))
	}
	return list
}
