package harness

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
)

const module = "github.com/tandemkv/tandem"

// Binaries holds the paths of the product's programs.
type Binaries struct {
	Tandem, KVClient string
	Race             bool // they have the race detector, which multiplies their memory
}

// Build compiles the product into dir, with the race detector if the calling
// program has it. The working directory must be inside the repository.
func Build(ctx context.Context, dir string) (Binaries, error) {
	root, err := goTool(ctx, "", nil, "list", "-m", "-f", "{{.Dir}}", module)
	if err != nil {
		return Binaries{}, err
	}
	commands := []string{"./cmd/tandem", "./cmd/kvclient"}
	if err := declareInputs(ctx, root, commands); err != nil {
		return Binaries{}, err
	}
	build := []string{"build", "-o", dir + string(filepath.Separator)}
	race, cgo := hasRaceDetector(), "CGO_ENABLED=0" // as a release is built
	if race {
		build, cgo = append(build, "-race"), "CGO_ENABLED=1"
	}
	if _, err := goTool(ctx, root, []string{cgo}, slices.Concat(build, commands)...); err != nil {
		return Binaries{}, err
	}
	return Binaries{Tandem: filepath.Join(dir, "tandem"), KVClient: filepath.Join(dir, "kvclient"), Race: race}, nil
}

// declareInputs looks at every source of the commands. Go's test cache knows
// what a running test looks at, but not what a compiler started by it reads, and
// would otherwise repeat an old verdict on a changed product.
func declareInputs(ctx context.Context, root string, commands []string) error {
	const sources = `{{if and .Module .Module.Main}}{{println .Dir}}` +
		`{{range .GoFiles}}{{$.Dir}}/{{println .}}{{end}}` +
		`{{range .EmbedFiles}}{{$.Dir}}/{{println .}}{{end}}{{end}}`
	list, err := goTool(ctx, root, nil, slices.Concat([]string{"list", "-deps", "-f", sources}, commands)...)
	if err != nil {
		return err
	}
	for _, path := range append(strings.Split(list, "\n"), filepath.Join(root, "go.mod")) {
		if path == "" {
			continue
		}
		if _, err := os.Stat(path); err != nil {
			return err
		}
	}
	return nil
}

func hasRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func goTool(ctx context.Context, dir string, env []string, args ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := run(cmd); err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, &stderr)
	}
	return strings.TrimSpace(stdout.String()), nil
}
