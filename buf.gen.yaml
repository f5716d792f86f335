version: v2
clean: true
plugins:
  - local: node_modules/.bin/protoc-gen-es
    out: proto/gen
    opt: [target=ts, import_extension=ts]
