package main

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"
)

const (
	longestPurpose = 1000      // characters
	largestAmount  = 1_000_000 // euros
)

// application holds the form as it was typed, so that a draft with a mistake loses nothing.
type application struct {
	FilingID uuid.UUID `json:"filing"`
	Purpose  string    `json:"purpose"`
	Amount   string    `json:"amount"`
}

// Euros returns the amount, or zero if it is not valid. Spaces may group the digits, as in "1 500".
func (a application) Euros() int {
	euros, err := strconv.Atoi(strings.Join(strings.Fields(a.Amount), ""))
	if err != nil || euros < 1 || euros > largestAmount {
		return 0
	}
	return euros
}

// ValidPurpose reports whether the purpose can be filed.
func (a application) ValidPurpose() bool {
	return strings.TrimSpace(a.Purpose) != "" && utf8.RuneCountInString(a.Purpose) <= longestPurpose
}
