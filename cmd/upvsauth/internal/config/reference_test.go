package config_test

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

const probe = "no_such_key"

// addProbes puts an unknown key into each mapping, and notes its other keys under the path of that one.
func addProbes(node *yaml.Node, path string, keys map[string][]string) {
	for i, child := range node.Content {
		switch {
		case node.Kind == yaml.SequenceNode:
			addProbes(child, strings.TrimSuffix(path, ".")+"["+strconv.Itoa(i)+"].", keys)
		case i%2 == 0:
			keys[path+probe] = append(keys[path+probe], child.Value)
			addProbes(node.Content[i+1], path+child.Value+".", keys)
		}
	}
	if node.Kind == yaml.MappingNode {
		node.Content = append(node.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: probe}, &yaml.Node{Kind: yaml.ScalarNode, Value: "1"})
	}
}

// The fault of an unknown key lists the known ones, so the reference can be compared with them.
func TestTheReferenceHasEveryKeyAndNoOther(t *testing.T) {
	var file yaml.Node
	testkit.Must(0, yaml.Unmarshal(testkit.Must(os.ReadFile("../../../../deploy/reference.yaml")), &file))
	keys := map[string][]string{}
	addProbes(file.Content[0], "", keys)
	_, err := load(t, t.TempDir(), string(testkit.Must(yaml.Marshal(&file))))
	testkit.WantError(t, err, " "+probe+" is not a known key", "limits."+probe, "routes[0]."+probe)

	shown := map[string][]string{} // by the known keys, since sections of one kind may each show some
	for _, fault := range regexp.MustCompile(`(\S+) is not a known key; here they are (.*)`).FindAllStringSubmatch(err.Error(), -1) {
		if !strings.HasSuffix(fault[1], probe) {
			t.Error("the gateway does not know", fault[1])
		}
		shown[fault[2]] = append(shown[fault[2]], keys[fault[1]]...)
	}
	for known, keys := range shown {
		for key := range strings.SplitSeq(known, ", ") {
			if !slices.Contains(keys, key) {
				t.Errorf("the reference lacks %s, of %s", key, known)
			}
		}
	}
}
