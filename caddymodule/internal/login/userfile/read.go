package userfile

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// maxFileBytes has room for about 200,000 bcrypt lines.
const maxFileBytes = 16 << 20

var (
	errNotRegular = errors.New("not a regular file; give the path of a file of name:hash lines")
	errTooLarge   = fmt.Errorf("the file is larger than %d MiB; use login backend for this many users", maxFileBytes>>20)

	checksumSeed = maphash.MakeSeed()
)

// checksum tells versions of the file apart, within this process.
func checksum(data []byte) uint64 {
	return maphash.Bytes(checksumSeed, data)
}

// readChecksum returns the checksum of the file without holding it in memory.
func readChecksum(path string) (uint64, error) {
	var h maphash.Hash
	h.SetSeed(checksumSeed)
	if err := copyFile(&h, path); err != nil {
		return 0, err
	}
	return h.Sum64(), nil
}

func read(path string) ([]byte, error) {
	var buf bytes.Buffer
	if err := copyFile(&buf, path); err != nil {
		return nil, err
	}
	return buf.Bytes(), nil
}

// copyFile writes the file to w. Its errors leave the path to the caller.
func copyFile(w io.Writer, path string) error {
	// Without O_NONBLOCK, opening a FIFO waits for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return withoutPath(err)
	}
	defer file.Close()

	info, err := file.Stat()
	switch {
	case err != nil:
		return withoutPath(err)
	case !info.Mode().IsRegular():
		return errNotRegular
	case info.Size() > maxFileBytes:
		return errTooLarge
	}
	// The file may grow while it is read.
	n, err := io.Copy(w, io.LimitReader(file, maxFileBytes+1))
	if n > maxFileBytes {
		return errTooLarge
	}
	return withoutPath(err)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
