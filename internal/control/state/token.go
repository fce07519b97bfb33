package state

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const maxSecret = 4096

// TokenPath is where the state folder dir keeps the API token.
func TokenPath(dir string) string { return filepath.Join(dir, "token") }

// Token returns the folder's API token, which it makes on first use. In memory
// each call makes a new one.
func (f *Folder) Token() (string, error) {
	if f.dir == "" {
		return rand.Text(), nil
	}
	path := TokenPath(f.dir)
	token, err := ReadToken(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	token = rand.Text()
	return token, writeBytes(path, []byte(token+"\n"))
}

// ReadToken reads a file that holds one bearer token.
func ReadToken(path string) (string, error) {
	token, err := ReadSecret(path)
	if err != nil {
		return "", err
	}
	token = strings.TrimSpace(token)
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s is not a token: it must be one word of printable ASCII", path)
	}
	return token, nil
}

// ReadSecret reads a file that holds one line, less what an editor adds to it.
func ReadSecret(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("cannot read %s: %w", path, cause(err))
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxSecret+1))
	if err != nil {
		return "", fmt.Errorf("cannot read %s: %w", path, cause(err))
	}
	if len(data) > maxSecret {
		return "", fmt.Errorf("%s is over %d bytes: it must hold the secret and nothing else", path, maxSecret)
	}
	secret := strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n")
	if secret == "" {
		return "", fmt.Errorf("%s is empty: write the secret in it", path)
	}
	return secret, nil
}
