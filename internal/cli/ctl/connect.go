package ctl

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"strings"

	"classifier/internal/config"
	"classifier/internal/control/state"
)

const (
	defaultURL      = "http://127.0.0.1:8080"
	installedConfig = "/etc/classifier/classifier.yaml"
)

// Where says which appliance to call. Any field may be empty.
type Where struct {
	Config, URL, TokenFile, CAFile string
}

// Connect returns a client. Flags come first, then the configuration that they
// name, then the environment. With none of those it uses the installed
// configuration, whose token never goes to another address.
func Connect(w Where) (*Client, error) {
	if w.Config == "" && w.URL == "" {
		w.Config, w.URL = os.Getenv("CLASSIFIER_CONFIG"), os.Getenv("CLASSIFIER_URL")
	}
	hasToken := cmp.Or(w.TokenFile, os.Getenv("CLASSIFIER_TOKEN"), os.Getenv("CLASSIFIER_TOKEN_FILE")) != ""
	if _, err := os.Stat(installedConfig); err == nil && w.Config == "" && w.URL == "" && !hasToken {
		w.Config = installedConfig
	}
	if w.Config != "" {
		if err := w.fillFromConfig(); err != nil {
			return nil, err
		}
	}
	base, token, err := splitURL(cmp.Or(w.URL, defaultURL))
	if err != nil {
		return nil, err
	}
	if token, err = w.token(token); err != nil {
		return nil, err
	}
	trust, err := trusting(cmp.Or(w.CAFile, os.Getenv("CLASSIFIER_CA_FILE")))
	if err != nil {
		return nil, err
	}
	return newClient(base, token, trust), nil
}

func (w *Where) fillFromConfig() error {
	cfg, err := config.Load(w.Config)
	if err != nil {
		return err
	}
	if cfg.API == nil {
		return fmt.Errorf("%s has no api section, so that appliance cannot be managed: add `api: {}` and restart it", w.Config)
	}
	host, port, _ := net.SplitHostPort(cfg.API.Listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	if port == "0" && w.URL == "" {
		return fmt.Errorf("%s lets the system choose the API's port: add --url, from the appliance's log", w.Config)
	}
	scheme := "http://"
	if cfg.API.CertFile != "" {
		scheme = "https://"
	}
	w.URL = cmp.Or(w.URL, scheme+net.JoinHostPort(host, port))
	w.TokenFile = cmp.Or(w.TokenFile, cfg.API.TokenFile, state.TokenPath(cfg.StateDir))
	w.CAFile = cmp.Or(w.CAFile, cfg.API.CertFile)
	return nil
}

// splitURL takes the page's link too, which has a token in its fragment.
func splitURL(given string) (base, token string, err error) {
	given, fragment, _ := strings.Cut(given, "#")
	if !strings.Contains(given, "://") {
		given = "http://" + given
	}
	u, err := url.Parse(given)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return "", "", fmt.Errorf("%q is not a URL such as %s", given, defaultURL)
	}
	values, _ := url.ParseQuery(fragment) // a fragment without a token is no error
	return u.Scheme + "://" + u.Host + strings.TrimSuffix(u.EscapedPath(), "/"), values.Get("token"), nil
}

func (w Where) token(fromURL string) (string, error) {
	if w.TokenFile == "" {
		if token := cmp.Or(fromURL, strings.TrimSpace(os.Getenv("CLASSIFIER_TOKEN"))); token != "" {
			return token, nil
		}
	}
	file := cmp.Or(w.TokenFile, os.Getenv("CLASSIFIER_TOKEN_FILE"))
	if file == "" {
		return "", errors.New("no token: name the appliance's configuration with --config, or give --token-file, or set CLASSIFIER_TOKEN")
	}
	token, err := state.ReadToken(file)
	switch {
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("%w: use sudo, or give --token-file", err)
	case errors.Is(err, fs.ErrNotExist) && w.Config != "":
		err = fmt.Errorf("%w: has the appliance been started?", err)
	}
	return token, err
}

// trusting adds a file's certificates to those that the system trusts.
func trusting(file string) (*tls.Config, error) {
	if file == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s has no PEM certificate", file)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}
