package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"foretile/cache"
	"foretile/internal/budget"
	"foretile/tile/area"
	"foretile/upstream"
)

const (
	// maxSelectionBytes fits the longest tile list and the most detailed GeoJSON that area accepts.
	maxSelectionBytes = 32 << 20
	// copiesToDecode is what the JSON decoder takes besides the body: its buffer as that grows, and the value.
	copiesToDecode   = 3
	selectionTimeout = time.Minute
	layersNamed      = 10
)

// claimMemory gives a request a claim on the budget, which lasts until it is answered.
func (s *server) claimMemory(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, claim := s.Budget.NewClaim(r.Context(), 0)
		defer claim.Release()
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// readSelection decodes a seed or export body into request, of which selector and variant are parts.
// It reports false once it has answered with the reason why it cannot.
func (s *server) readSelection(w http.ResponseWriter, r *http.Request, request any, selector *area.Selector, variant *area.Variant) bool {
	if !readBody(w, r, request) {
		return false
	}
	if variant.Like == "" {
		return s.findLayer(w, r, selector.Layer) != nil
	}
	address, err := parseClientURL(variant.Like)
	if err != nil {
		writeError(w, http.StatusBadRequest, "like: "+err.Error())
		return false
	}
	variant.Like = address.String()
	return true
}

// readBody decodes a body that chooses tiles, or answers with the reason why it cannot and reports false.
func readBody(w http.ResponseWriter, r *http.Request, request any) bool {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(selectionTimeout))
	body, err := budget.ReadAll(r.Context(), r.Body, r.ContentLength, maxSelectionBytes)
	if err == nil && !budget.Reserve(r.Context(), copiesToDecode*int64(len(body))) {
		err = budget.ErrNoRoom
	}
	if errors.Is(err, budget.ErrNoRoom) {
		writeError(w, http.StatusServiceUnavailable, err.Error()+"; try again")
		return false
	}
	if errors.Is(err, budget.ErrTooLarge) {
		writeError(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over %d MiB; split the list or simplify the shapes", maxSelectionBytes>>20))
		return false
	}
	if err == nil {
		err = decodeStrictly(body, request)
	}
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
	}
	return err == nil
}

// findLayer returns a layer, or answers with the reason why not.
func (s *server) findLayer(w http.ResponseWriter, r *http.Request, name string) *upstream.Layer {
	if name == "" {
		writeError(w, http.StatusBadRequest, "layer is required")
		return nil
	}
	layer := s.Catalog.AwaitLayer(r.Context(), name)
	if layer == nil {
		writeError(w, s.unknownLayerStatus(name), fmt.Sprintf("there is no layer %.200q%s", name, suggestLayers(s.Catalog.Layers(), name)))
	}
	return layer
}

// unknownLayerStatus is 503 while discovery may yet find the layer.
func (s *server) unknownLayerStatus(layer string) int {
	if s.Catalog.CompleteFor(layer) {
		return http.StatusNotFound
	}
	return http.StatusServiceUnavailable
}

// writeSelectionError answers with an error of Seeder.Select or of the Exporter.
func writeSelectionError(w http.ResponseWriter, err error) {
	switch _, isUnready := errors.AsType[*upstream.Error](err); {
	case errors.Is(err, cache.ErrTooManyExports):
		writeError(w, http.StatusTooManyRequests, err.Error())
	case errors.Is(err, cache.ErrExporterClosed), errors.Is(err, cache.ErrUndiscovered), isUnready:
		writeError(w, http.StatusServiceUnavailable, err.Error())
	default:
		writeError(w, http.StatusBadRequest, err.Error())
	}
}

// decodeStrictly refuses unknown members, since a misspelt bbox would choose the whole layer.
func decodeStrictly(body []byte, request any) error {
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\ufeff"))))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(request)
	if err == nil {
		if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
			return errors.New("the body goes on after its JSON object")
		}
		return nil
	}
	_, badSyntax := errors.AsType[*json.SyntaxError](err)
	wrong, badType := errors.AsType[*json.UnmarshalTypeError](err)
	member, unknown := strings.CutPrefix(err.Error(), "json: unknown field ")
	switch {
	case badSyntax, errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the body is not valid JSON: %w", err)
	case errors.Is(err, io.EOF), badType && wrong.Field == "":
		return errors.New(`the body must be a JSON object, such as {"layer": "streets"}`)
	case badType:
		return fmt.Errorf("%s cannot be a JSON %.40s", wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:], wrong.Value)
	case unknown:
		return fmt.Errorf("unknown member %.60s; tiles are chosen by layer, bbox, geojson, tiles and zoom", member)
	}
	return err
}

// suggestLayers names the layers that resemble a wrong name or, if none does, the first few.
func suggestLayers(layers []*upstream.Layer, wrong string) string {
	var all, alike []string
	for _, layer := range layers {
		all = append(all, fmt.Sprintf("%q", layer.Name))
		if strings.Contains(strings.ToLower(layer.Name), strings.ToLower(wrong)) {
			alike = append(alike, all[len(all)-1])
		}
	}
	switch {
	case len(all) == 0:
		return "; no layer has been discovered yet"
	case len(alike) > 0:
		return "; did you mean " + strings.Join(alike[:min(len(alike), layersNamed)], " or ") + "?"
	case len(all) > layersNamed:
		all = append(all[:layersNamed], fmt.Sprintf("and %d more", len(all)-layersNamed))
	}
	return "; the layers are " + strings.Join(all, ", ")
}
