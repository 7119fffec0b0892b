package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
)

// maxInput is enough for the largest document, even URL-encoded and in UTF-16.
const maxInput = 8 << 20

// maxHAR is larger, because a HAR file holds every script and image of a login.
const maxHAR = 256 << 20

func readAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxInput+1))
	limit := maxInput
	if len(data) > limit && inspect.IsHAR(data) {
		limit = maxHAR
		data, err = io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(data), r), maxHAR+1))
	}
	if len(data) > limit {
		return nil, fmt.Errorf("the input is larger than %d MiB", limit>>20)
	}
	return data, err
}

func readFile(name string) ([]byte, error) {
	file, err := os.Open(name) //nolint:gosec // the user names the file
	switch {
	case err == nil:
	case len(name) > 255 || strings.Contains(name, "SAMLRe") && strings.Contains(name, "=") || strings.Contains(name, "eyJ"): // the name looks like a token or a message, which os.Open's error would print
		return nil, errors.New("give a file's name, or pipe the content in: an argument stays in the shell's history")
	case strings.Contains(name, "://"):
		return nil, errors.New("this takes a file, not a URL: download it first")
	default:
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return readAll(file)
}

// file is a file to be written.
type file struct {
	name string
	data []byte
	mode os.FileMode
}

// writeFiles writes all files into a temporary folder, and then renames them into place, so that a
// failed write leaves old keys as they were.
func writeFiles(files []file, replace bool) error {
	var errs []error
	for _, f := range files {
		if info, err := os.Lstat(f.name); err == nil && info.IsDir() {
			errs = append(errs, fmt.Errorf("%s is a folder", f.name))
		} else if err == nil && !replace {
			errs = append(errs, fmt.Errorf("%s exists", f.name))
		}
	}
	if len(errs) > 0 {
		return errors.Join(append(errs, errors.New("nothing was written"))...)
	}

	dir := filepath.Dir(files[0].name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	stage, err := os.MkdirTemp(dir, ".new-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(stage) }()
	staged := func(f file) string { return filepath.Join(stage, filepath.Base(f.name)) }
	for _, f := range files {
		if err := errors.Join(os.MkdirAll(filepath.Dir(f.name), 0o700), os.WriteFile(staged(f), f.data, f.mode)); err != nil {
			return err
		}
	}
	for _, f := range files {
		if err := os.Rename(staged(f), f.name); err != nil {
			return err
		}
	}
	return nil
}
