package config

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
)

var otherSink = regexp.MustCompile(`(?i)^(-|std(out|err)|console|syslog|journald?|default|json|file)$`)

// auditLog returns "stdout", "off" or a file's name. It refuses words such as "true" or "syslog".
// Taken as a file name, they would put people's identifiers into a file that nobody knows of.
func (v value) auditLog() string {
	switch text := cmp.Or(v.scalar(), "stdout"); {
	case text == "stdout", text == "off":
		return text
	case switchWord.MatchString(text), otherSink.MatchString(text):
		v.fault("must be stdout, off, or a file; if you mean a file of this name, put ./ before it")
		return ""
	}
	name := v.fileName()
	if !isFolder(filepath.Dir(name)) || isFolder(name) {
		v.fault("must be stdout, off, or a file in a folder that exists")
	}
	return name
}

func isFolder(name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.IsDir()
}
