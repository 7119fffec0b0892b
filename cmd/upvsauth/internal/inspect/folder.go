package inspect

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// original is the message that a report is about.
type original struct {
	xml         []byte         // byte for byte, so that its signature still verifies
	signedQuery string         // of the Redirect binding, whose signature covers the query and not the XML
	assertion   *etree.Element // of a Response, in the clear; may be nil
	decrypted   bool           // the assertion came encrypted
}

// Assertion returns a Response's assertion in the clear, or nil. It need not be verified.
func (r *Report) Assertion() *etree.Element { return r.original.assertion }

// Folder holds SAML messages and reports for an acceptance protocol. Only its owner can read it.
type Folder struct {
	dir   string
	saved int // messages so far
}

// CreateFolder makes the folder dir, which must not exist yet.
func CreateFolder(dir string) (*Folder, error) {
	dir = filepath.Clean(dir)
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return nil, err
	}
	if err := os.Mkdir(dir, 0o700); errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s exists; name a new folder, so that nothing is overwritten", dir)
	} else if err != nil {
		return nil, err
	}
	return &Folder{dir: dir}, nil
}

// Write replaces a file in one step, so that an interrupt leaves the old text or the new.
func (f *Folder) Write(name string, data []byte) error {
	staged := filepath.Join(f.dir, ".new")
	if err := os.WriteFile(staged, data, 0o600); err != nil {
		return err
	}
	return os.Rename(staged, filepath.Join(f.dir, name))
}

// SaveMessage writes the message of r under the next number, and adds the names of its files to r.
func (f *Folder) SaveMessage(r *Report) error {
	f.saved++
	kind := strings.NewReplacer("SAML ", "", " ", "-").Replace(r.Kind)
	var errs []error
	save := func(suffix string, data []byte) {
		if len(data) > 0 {
			name := fmt.Sprintf("%02d-%s%s", f.saved, kind, suffix)
			errs = append(errs, f.Write(name, data))
			r.fact("File", name)
		}
	}
	save(".xml", r.original.xml)
	save(".query", []byte(r.original.signedQuery))
	if r.original.decrypted {
		save("-assertion.xml", saml2.Serialize(r.original.assertion))
	}
	return errors.Join(errs...)
}

// SaveHAR writes the messages of a HAR file's report, and the report itself, to the new folder dir.
func SaveHAR(dir string, r *Report) error {
	if len(r.Messages) == 0 {
		return fmt.Errorf("it takes a HAR file, and the input is of the kind %q", r.Kind)
	}
	folder, err := CreateFolder(dir)
	if err != nil {
		return err
	}
	for _, message := range r.Messages {
		if err := folder.SaveMessage(message); err != nil {
			return err
		}
	}
	return folder.Write("report.txt", []byte(r.String()))
}
