package config

import (
	"crypto/tls"
	"encoding/hex"
	"errors"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/internal/common/keyfile"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// fileName reads a path, which may have Windows's separators. A relative path is resolved against the
// configuration's folder.
func (v value) fileName() string {
	name := filepath.FromSlash(strings.ReplaceAll(v.freeText().text(), `\`, "/"))
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(filepath.Dir(v.doc.name), name)
}

// content returns the contents of the file or variable that v names, as NAME, {file: NAME} or {env:
// NAME}. It returns nil if they cannot be read.
func (v value) content() (data []byte) {
	defer func() { v.doc.contents[v.node] = data }() // for the fingerprints
	if !v.is(yaml.MappingNode) {
		return v.fileContent()
	}
	v.read(func(s *section) {
		file, env := s.get("file"), s.get("env")
		switch {
		case file.given() == env.given():
			v.fault("must have either file or env")
		case file.given():
			data = file.fileContent()
		default:
			if content := env.variable(); content != "" {
				data = []byte(content)
			}
		}
	})
	return data
}

func (v value) fileContent() []byte {
	name := v.fileName()
	if name == "" {
		return nil
	}
	if len(name) > 512 || strings.Contains(name, "-----BEGIN") || strings.ContainsAny(name, "<\n") {
		v.fault("must name a file, not hold its content")
		return nil
	}
	data, err := readFile(name)
	if err == nil && len(data) == 0 {
		err = errors.New(name + " is empty")
	}
	if err != nil {
		v.fault("cannot be read: %v", err)
		return nil
	}
	return data
}

// secret reads {file: NAME} or {env: NAME}. It refuses a bare string, which could be either the secret
// or a file's name.
func (v value) secret() string {
	if v.given() && !v.is(yaml.MappingNode) {
		v.fault("must be {file: NAME} or {env: NAME}; a secret is not written here")
		return ""
	}
	return strings.TrimRight(string(textfile.Lines(v.content())), "\r\n")
}

// key32 reads a secret of 32 bytes, in hexadecimal or base64.
func (v value) key32() []byte {
	text := strings.TrimSpace(v.secret())
	key, err := hex.DecodeString(text)
	if err != nil {
		key, _ = textfile.Base64(text)
	}
	if len(key) != 32 && !v.faulty() {
		v.fault(`must be 32 random bytes in hexadecimal or base64, as from "openssl rand -hex 32"`)
	}
	return key
}

func (v value) keys32() (keys [][]byte) {
	for _, key := range v.items() {
		keys = append(keys, key.key32())
	}
	return keys
}

// addTo reads keys and certificates, and reports whether all went well.
func (v value) addTo(contents *keyfile.Contents, password string) bool {
	if data := v.content(); data != nil {
		if err := contents.Add(data, password); err != nil {
			v.fault("cannot be used: %v", err)
		}
	}
	return !v.faulty()
}

// pair reads {key, certificate, password}. Further certificates follow the key's own.
func (v value) pair() (pair tls.Certificate) {
	v.read(func(s *section) {
		var contents, named keyfile.Contents
		key := s.get("key").required()
		certificate := s.get("certificate")
		password := s.get("password").secret()
		keyRead := key.addTo(&contents, password)
		certificateRead := certificate.addTo(&named, password)
		if !keyRead || !certificateRead {
			return
		}
		contents.AddNamed(named)
		var err error
		pair, err = contents.Pair()
		if err != nil {
			v.fault("cannot be used: %v", err)
			return
		}
		for _, cert := range contents.Certificates {
			if cert != pair.Leaf {
				pair.Certificate = append(pair.Certificate, cert.Raw)
			}
		}
	})
	return pair
}

// certificate reads the certificate of a key pair, which is all that metadata needs. If the key can be
// read, it picks the certificate from a chain, as it does in the gateway. Faults of the key are ignored.
func (v value) certificate() tls.Certificate {
	trial := v
	trial.doc = newDocument(v.doc.name)
	pair := trial.pair()
	if pair.Leaf != nil {
		return pair
	}
	s := v.peek()
	source, password := s.get("certificate"), s.get("password")
	if !source.given() {
		source = s.get("key")
	}
	var contents keyfile.Contents
	data := source.content()
	if data == nil {
		return pair
	}
	err := contents.Add(data, "")
	if err != nil && password.given() {
		err = contents.Add(data, password.secret())
	}
	if err == nil {
		pair, err = contents.Own()
	}
	if err != nil {
		source.fault("cannot be used: %v", err)
	}
	return pair
}
