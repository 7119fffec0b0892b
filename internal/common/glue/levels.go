package glue

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
)

// CheckLevels returns an error that names every invalid entry of table.
func CheckLevels(table claims.Levels) error {
	var errs []error
	if table != nil && len(table) == 0 {
		errs = append(errs, errors.New("the Levels table is empty; nil selects the default"))
	}
	for _, acr := range slices.Sorted(maps.Keys(table)) {
		// A challenge separates the values with spaces.
		if acr == "" || strings.ContainsFunc(acr, func(r rune) bool { return r <= ' ' }) {
			errs = append(errs, fmt.Errorf("the Levels entry %q is empty or holds white space", acr))
		}
		if !table[acr].Known() {
			errs = append(errs, fmt.Errorf("the Levels entry %q is not Level1 to Level4", acr))
		}
	}
	return errors.Join(errs...)
}
