package main

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const fileVersion = 1

var errUnusable = errors.New("unusable file, left untouched")

// store keeps one JSON file per key in a directory. Callers serialize the
// writes to one key.
type store[T any] struct {
	dir string
}

type storedFile[T any] struct {
	Version int    `json:"version"`
	Key     string `json:"key"`
	Value   *T     `json:"value"`
}

func openStore[T any](dir string) (store[T], error) {
	return store[T]{dir}, os.MkdirAll(dir, 0o700)
}

// path hashes the key, since a user name can hold slashes, be too long for a
// file name, or differ from another only in case.
func (s store[T]) path(key string) string {
	return filepath.Join(s.dir, fmt.Sprintf("%x.json", sha256.Sum256([]byte(key))))
}

// read returns fs.ErrNotExist for an unknown key, and errUnusable for a file
// that is damaged or from a newer arena. The caller must not write over those.
func (s store[T]) read(key string) (value T, err error) {
	path := s.path(key)
	data, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	var file storedFile[T]
	err = json.Unmarshal(data, &file)
	if file.Version > fileVersion {
		return value, fmt.Errorf("%w: %s has version %d, and this arena reads %d", errUnusable, path, file.Version, fileVersion)
	}
	if err != nil || file.Version != fileVersion || file.Key != key || file.Value == nil {
		return value, fmt.Errorf("%w: %s is damaged", errUnusable, path)
	}
	return *file.Value, nil
}

// write returns once value is on disk. A crash leaves the old file or the new
// one, never a mix.
func (s store[T]) write(key string, value T) error {
	data, err := json.MarshalIndent(storedFile[T]{fileVersion, key, &value}, "", "  ")
	if err != nil {
		return err
	}
	temp, err := os.CreateTemp(s.dir, "*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.Write(append(data, '\n'))
	if err := errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), s.path(key)); err != nil {
		return err
	}
	// The rename is durable only once the directory is.
	dir, err := os.Open(s.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
