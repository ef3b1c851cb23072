package ogc

import (
	"bytes"
	"html"
	"regexp"
	"strings"

	"foretile/internal/percent"
)

// Rewrite points a document's URLs at the proxy, whose root is baseURL, and leaves every
// other byte as it is. A key, if given, is added to each of them as a parameter.
func (x *Index) Rewrite(body []byte, baseURL, key string) []byte {
	return editText(body, func(text []byte) []byte {
		start := bytes.TrimLeft(text, "\uFEFF \t\r\n")
		w := rewriter{
			Index: x, isXML: bytes.HasPrefix(start, []byte("<")),
			baseURL: percent.EncodeExcept(baseURL, "-._~:/[]%@,+="), key: percent.Encode(key),
		}
		// TMS clients append to a level's URL as it stands.
		if w.isXML && bytes.Contains(text, []byte("<TileSets")) {
			w.key = ""
		}
		return w.rewrite(text)
	})
}

type rewriter struct {
	*Index
	baseURL, key string
	isXML        bool
}

func (w *rewriter) rewrite(text []byte) []byte {
	out := make([]byte, 0, len(text)+len(text)/16)
	copied, separator := 0, []byte("://")
	escapedSlashes := !w.isXML && bytes.Contains(text, []byte(`:\/\/`))
	for at := 0; ; {
		colon := bytes.IndexByte(text[at:], ':')
		if colon < 0 {
			return append(out, text[copied:]...)
		}
		colon += at
		at = colon + 1
		if !bytes.HasPrefix(text[colon:], separator) && (!escapedSlashes || !bytes.HasPrefix(text[colon:], []byte(`:\/\/`))) {
			continue
		}
		start := colon
		for start > copied && colon-start < 8 && isLetter(text[start-1]) { // back over the scheme
			start--
		}
		at = w.urlEnd(text, start, colon)
		if replaced, ok := w.replace(string(text[start:at])); ok && !declaresNamespace(text[:start]) {
			out = append(append(out, text[copied:start]...), replaced...)
			copied = at
		}
	}
}

func isLetter(c byte) bool { return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' }

// urlEnd lets a URL that fills an attribute or a string hold spaces, as templates with a layer's name do.
func (w *rewriter) urlEnd(text []byte, start, colon int) int {
	const maxURL = 8192
	rest := text[colon+1 : min(len(text), colon+maxURL)]
	if start > 0 && (text[start-1] == '"' || text[start-1] == '\'') {
		if end := bytes.IndexByte(rest, text[start-1]); end >= 0 && !bytes.Contains(rest[:end], []byte("://")) && !bytes.ContainsAny(rest[:end], "<\r\n") {
			return colon + 1 + len(bytes.TrimRight(rest[:end], ` \`))
		}
	}
	if end := bytes.IndexAny(rest, "\"'<> \t\r\n"); end >= 0 {
		rest = rest[:end]
	}
	return colon + 1 + len(bytes.TrimRight(rest, `\`))
}

// A namespace is a name, though it looks like an address.
func declaresNamespace(before []byte) bool {
	attribute, isValue := bytes.CutSuffix(bytes.TrimRight(before[max(0, len(before)-100):], `"'`), []byte("="))
	attribute = attribute[bytes.LastIndexAny(attribute, " \t\r\n")+1:]
	return isValue && (bytes.HasPrefix(attribute, []byte("xmlns")) || bytes.Equal(attribute, []byte("targetNamespace")))
}

func (w *rewriter) replace(written string) (string, bool) {
	escapedSlashes := !w.isXML && strings.Contains(written, `\/`)
	if escapedSlashes {
		written = strings.ReplaceAll(written, `\/`, "/")
	}
	local, ok := w.localURL(written, w.isXML)
	if !ok {
		return "", false
	}
	if w.key != "" {
		local = w.addKey(local)
	}
	if escapedSlashes {
		return strings.ReplaceAll(w.baseURL+local, "/", `\/`), true
	}
	return w.baseURL + local, true
}

// addKey puts the key first, since clients append to a URL that ends in ? or &.
func (w *rewriter) addKey(local string) string {
	path, rawQuery, hasQuery := strings.Cut(local, "?")
	switch {
	case !hasQuery:
		return path + "?key=" + w.key
	case w.isXML:
		return path + "?key=" + w.key + "&amp;" + rawQuery
	}
	return path + "?key=" + w.key + "&" + rawQuery
}

const xmlAmpersands = `&amp;|&#0*38;|&#x0*26;`

var xmlAmpersand = regexp.MustCompile(xmlAmpersands)

// asRequested turns a URL in a style into one that a client might send.
var asRequested = strings.NewReplacer("{range}", "0-255", "%7Brange%7D", "0-255", `\u0026`, "&")

// localURL returns the path and query of an absolute URL that the proxy can answer.
func (x *Index) localURL(rawURL string, inXML bool) (string, bool) {
	root, rest, absolute := splitURL(rawURL)
	local, ours := throughAliases(x.aliases, root, rest)
	if !absolute || !ours {
		return "", false
	}
	plain, _, _ := strings.Cut(local, "#")
	if inXML {
		plain = xmlAmpersand.ReplaceAllString(local, "&")
		if !strings.Contains(plain, "?") {
			plain = html.UnescapeString(local)
		}
	}
	path, rawQuery, _ := strings.Cut(asRequested.Replace(ratioFields.ReplaceAllString(plain, "")), "?")
	if path == "" {
		path = "/"
	}
	if x.IsStyleAsset(percent.Decode(path) + ".json") { // a sprite, to whose URL clients add the suffix
		return local, true
	}
	// {Layer} may stand for a whole name, and the index knows such templates only filled in.
	return local, x.Place(path, rawQuery, true) != Outside || x.ownsAdvertisedPaths && layerField.MatchString(path)
}

// RewriteLocation points a redirect at the proxy, if the proxy can answer it. key is as for Rewrite.
func (x *Index) RewriteLocation(location, baseURL, key string) string {
	absolute, start := withScheme(location, x.origin), baseURL
	if strings.HasPrefix(absolute, "/") {
		absolute = x.origin.Root + location
		_, start, _ = splitURL(baseURL)
	}
	local, ours := x.localURL(absolute, false)
	if !ours {
		return location
	}
	if key != "" {
		plain, _, _ := strings.Cut(local, "#")
		local = (&rewriter{key: percent.Encode(key)}).addKey(plain) + local[len(plain):]
	}
	return start + local
}

var pageLink = regexp.MustCompile(`(\s(?:action|href|src)=")(https?://[^"]*)`)

// RewritePage points a web page's links and forms at the proxy. It leaves all other text, since
// an admin page may show a setting that holds the origin's URL, and save it again.
func (x *Index) RewritePage(page []byte, baseURL string) []byte {
	return pageLink.ReplaceAllFunc(page, func(link []byte) []byte {
		parts := pageLink.FindSubmatch(link)
		if local, ours := x.localURL(string(parts[2]), true); ours {
			return []byte(string(parts[1]) + html.EscapeString(baseURL) + local)
		}
		return link
	})
}
