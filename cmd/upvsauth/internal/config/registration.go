package config

// PublicURL returns a file's public_url. Like [Metadata], it does not need the rest to be valid.
func PublicURL(name string) (string, error) {
	root, err := open(name)
	if err != nil {
		return "", err
	}
	public := root.peek().get("public_url").required().text()
	return public, root.doc.err()
}
