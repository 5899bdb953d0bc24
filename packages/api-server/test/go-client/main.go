// Lets a test call go-eth2-client. Each line of input names one of its methods and gives the argument as JSON, which
// is read into the library's own types. Each line of output is the result, an error or an event.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"sync"
	"time"

	"github.com/attestantio/go-eth2-client/api"
	apiv1 "github.com/attestantio/go-eth2-client/api/v1"
	"github.com/attestantio/go-eth2-client/http"
	"github.com/attestantio/go-eth2-client/spec"
	"github.com/rs/zerolog"
)

type request struct {
	ID       int
	Method   string
	Argument json.RawMessage
}

var contextType = reflect.TypeFor[context.Context]()
var printing sync.Mutex

func emit(line map[string]any) {
	printing.Lock()
	defer printing.Unlock()
	if err := json.NewEncoder(os.Stdout).Encode(line); err != nil {
		panic(err)
	}
}

// The methods that take a context and one argument, which is every call that has a route of its own.
func methodsOf(service reflect.Value) []string {
	names := []string{}
	for i := range service.NumMethod() {
		if kind := service.Method(i).Type(); kind.NumIn() == 2 && kind.In(0) == contextType {
			names = append(names, service.Type().Method(i).Name)
		}
	}
	return names
}

// Without the library's own reader, which expects a bare attestation.
type plainAttestation spec.VersionedAttestation

func readArgument(given json.RawMessage, target any) error {
	switch options := target.(type) {
	case **api.EventsOpts:
		*options = &api.EventsOpts{Handler: func(event *apiv1.Event) { emit(map[string]any{"topic": event.Topic}) }}
		return json.Unmarshal(given, &(*options).Topics)
	case **api.SubmitAttestationsOpts:
		var attestations []*plainAttestation
		err := json.Unmarshal(given, &attestations)
		*options = &api.SubmitAttestationsOpts{}
		for _, each := range attestations {
			(*options).Attestations = append((*options).Attestations, (*spec.VersionedAttestation)(each))
		}
		return err
	}
	return json.Unmarshal(given, target)
}

func call(service reflect.Value, asked request) (any, error) {
	method := service.MethodByName(asked.Method)
	argument := reflect.New(method.Type().In(1))
	if err := readArgument(asked.Argument, argument.Interface()); err != nil {
		return nil, fmt.Errorf("the argument: %w", err)
	}
	results := method.Call([]reflect.Value{reflect.ValueOf(context.Background()), argument.Elem()})
	if err, failed := results[len(results)-1].Interface().(error); failed {
		return nil, err
	}
	if len(results) == 1 {
		return nil, nil
	}
	return results[0].Elem().FieldByName("Data").Interface(), nil
}

func main() {
	client, err := http.New(context.Background(),
		http.WithAddress(os.Args[1]),
		http.WithEnforceJSON(os.Args[2] == "json"),
		http.WithTimeout(time.Minute),
		http.WithLogLevel(zerolog.WarnLevel),
	)
	if err != nil {
		panic(err)
	}
	service := reflect.ValueOf(client)
	emit(map[string]any{"id": 0, "data": methodsOf(service)})
	input := json.NewDecoder(os.Stdin)
	for {
		var asked request
		if input.Decode(&asked) != nil {
			return
		}
		if data, err := call(service, asked); err != nil {
			emit(map[string]any{"id": asked.ID, "error": err.Error()})
		} else {
			emit(map[string]any{"id": asked.ID, "data": data})
		}
	}
}
