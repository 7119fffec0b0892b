package claims

import (
	"errors"
	"strconv"
	"strings"

	"github.com/google/uuid"
)

// faults collects what is wrong with a credential. It takes names only, because
// values can be personal data.
type faults []string

func (f *faults) add(name, problem string) { *f = append(*f, name+" "+problem) }

func (f *faults) err() error {
	if len(*f) == 0 {
		return nil
	}
	return errors.New("claims: " + strings.Join(*f, "; "))
}

// once reports whether a required name appears exactly once.
func (f *faults) once(name string, count int) bool {
	switch {
	case count == 0:
		f.add(name, "is missing")
	case count > 1:
		f.add(name, "is repeated")
	}
	return count == 1
}

// uuid parses a UUID in the hyphenated form only, although uuid.Parse accepts three other forms. It
// adds no fault for an empty value, which the caller has reported already.
func (f *faults) uuid(name, value string) uuid.UUID {
	if value == "" {
		return uuid.Nil
	}
	id, err := uuid.Parse(value)
	switch {
	case err != nil || len(value) != 36:
		f.add(name, "is not a UUID")
	case id == uuid.Nil:
		f.add(name, "is the nil UUID")
	}
	return id
}

// number parses decimal digits, without a sign.
func (f *faults) number(name, value string) int {
	n, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		f.add(name, "is not a whole number from 0 up")
	}
	return int(n)
}
