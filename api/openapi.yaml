# openapi.go adds components.schemas, from the Go types.
openapi: 3.0.3
info:
  title: classifier
  version: "1"
  description: >-
    Manages one appliance. A query parameter that a /v1 route does not list is refused.
    The read-only token may use every GET but the capture, explain, and any dry run.
  license: {name: Apache-2.0}
servers: [{url: /}]
security: [{token: []}]

paths:
  /:
    get:
      operationId: getPage
      summary: The live page
      security: []
      responses:
        "200": {description: The page., content: {text/html: {}}}
  /page/{file}:
    get:
      operationId: getPageFile
      summary: A script, style sheet or image of the page
      security: []
      parameters: [{name: file, in: path, required: true, schema: {type: string}}]
      responses:
        "200": {description: The file., content: {"*/*": {}}}
        default: &error {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      operationId: getHealth
      summary: Whether every lcore is making progress and every port has its device
      security: []
      responses:
        "200": {description: They are., content: {text/plain: {}}}
        default: *error
  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics
      security: []
      responses:
        "200": {description: The metrics., content: {text/plain: {}}}
  /openapi.json:
    get:
      operationId: getOpenAPI
      summary: This document
      security: []
      responses:
        "200": {description: The document., content: {application/json: {schema: {type: object}}}}

  /v1/status:
    get:
      operationId: getStatus
      summary: Ports, lcores, pools, flow tables and counters
      description: counters.rules is empty here; /v1/rules has them.
      responses:
        "200": {description: The status., content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: *error
  /v1/rules:
    get:
      operationId: listRules
      summary: The rules that run, with their hits
      parameters:
        - {name: search, in: query, description: Part of a name., schema: {type: string}}
        - {name: sort, in: query, schema: {type: string, enum: [position, packets, bytes], default: position}}
        - {name: short, in: query, description: "Leave out match and unless, which may hold very long lists.", schema: {type: boolean}}
        - {name: offset, in: query, schema: {type: integer, minimum: 0, default: 0}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 100000, default: 1000}}
      responses:
        "200": {description: The rules., content: {application/json: {schema: {$ref: "#/components/schemas/RuleList"}}}}
        default: *error

  /v1/ruleset:
    get:
      operationId: getRuleset
      summary: The ruleset that runs, as it was written
      description: With Accept application/json, a YAML ruleset is converted.
      parameters: [{name: If-None-Match, in: header, schema: {type: string}}]
      responses: &source
        "200":
          description: The ruleset.
          headers:
            ETag: {description: "Its digest, for If-Match.", schema: {type: string}}
            Ruleset-Generation: {schema: {type: integer}}
          content: &ruleset
            application/yaml: {schema: {type: object}}
            application/json: {schema: {type: object}}
        "304": {description: It has the ETag of If-None-Match.}
        default: *error
    put:
      operationId: putRuleset
      summary: Replace the ruleset
      description: The reply comes once the ruleset is on disk and every lcore runs it. The content type is ignored.
      parameters:
        - &ifMatch {name: If-Match, in: header, description: "Refuse, with 412, unless this is the ETag of the ruleset to replace.", schema: {type: string}}
        - &dryRun {name: dry_run, in: query, description: Say what would happen and change nothing., schema: {type: boolean}}
        - &confirm {name: confirm, in: query, description: "Undo the change unless it is confirmed within this time, from 1s to 24h.", schema: {type: string, example: 60s}}
        - &comment {name: comment, in: query, description: For the history and the audit line., schema: {type: string, maxLength: 500}}
      requestBody: {required: true, content: *ruleset}
      responses: &change
        "200": {description: The change., content: {application/json: {schema: {$ref: "#/components/schemas/Change"}}}}
        default: *error
  /v1/ruleset/confirm:
    post:
      operationId: confirmRuleset
      summary: Keep the change that awaits confirmation
      parameters: [*ifMatch]
      responses: *change
  /v1/ruleset/rollback:
    post:
      operationId: rollBackRuleset
      summary: Run an earlier ruleset again, as a new generation
      parameters:
        - {name: generation, in: query, description: "By default the last confirmed one, or else the one before this.", schema: {type: integer, minimum: 1}}
        - *ifMatch
        - *dryRun
        - *confirm
        - *comment
      responses: *change
  /v1/ruleset/reload:
    post:
      operationId: reloadRuleset
      summary: Replace the ruleset with the appliance's ruleset file
      parameters: [*ifMatch, *dryRun, *confirm, *comment]
      responses: *change
  /v1/ruleset/history:
    get:
      operationId: getHistory
      summary: The latest generations, newest first
      responses:
        "200": {description: The history., content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}}
        default: *error
  /v1/ruleset/history/{generation}:
    get:
      operationId: getGeneration
      summary: One generation's ruleset
      parameters: [{name: generation, in: path, required: true, schema: {type: integer}}]
      responses: *source

  /v1/sets:
    get:
      operationId: listSets
      summary: The sets of addresses, with their sizes
      responses:
        "200": {description: The sets., content: {application/json: {schema: {$ref: "#/components/schemas/SetList"}}}}
        default: *error
  /v1/sets/{name}:
    get:
      operationId: getSet
      summary: One set's size and state
      parameters: [&set {name: name, in: path, required: true, schema: {type: string}}]
      responses:
        "200": {description: The set., content: {application/json: {schema: {$ref: "#/components/schemas/AddressSet"}}}}
        default: *error
    put:
      operationId: loadSet
      summary: Replace what came through the API with a feed
      description: >-
        A feed has an address, a prefix or a first-last range on each line, and may be compressed with gzip.
        One with a bad line or no addresses gets 400 and changes nothing. The content type is ignored.
      parameters:
        - *set
        - {name: allow_empty, in: query, description: Accept a feed that has no addresses., schema: {type: boolean}}
      requestBody: {required: true, content: {text/plain: {schema: {type: string, example: "192.0.2.0/24\n"}}}}
      responses: &setChange
        "200": {description: The change., content: {application/json: {schema: {$ref: "#/components/schemas/SetChange"}}}}
        default: *error
    delete:
      operationId: clearSet
      summary: Remove all that came through the API, and lift this appliance's bans
      parameters: [*set]
      responses: *setChange
  /v1/sets/{name}/test:
    get:
      operationId: testSet
      summary: Whether an address is in the set, and why
      parameters: [*set, {name: address, in: query, required: true, schema: {type: string}}]
      responses:
        "200": {description: The answer., content: {application/json: {schema: {$ref: "#/components/schemas/SetTest"}}}}
        default: *error
  /v1/sets/{name}/elements:
    get:
      operationId: listSetElements
      summary: A page of the set's elements, in the order of their addresses
      parameters:
        - *set
        - {name: origin, in: query, schema: {type: string, enum: [ruleset, api, ban]}}
        - {name: after, in: query, description: The next of the page before., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 100000, default: 1000}}
      responses:
        "200": {description: The page., content: {application/json: {schema: {$ref: "#/components/schemas/SetPage"}}}}
        default: *error
    post:
      operationId: addSetElements
      summary: Add addresses, prefixes or ranges, for good or for a time
      parameters: [*set]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SetEdit"}}}}
      responses: *setChange
    delete:
      operationId: removeSetElements
      summary: Remove elements, or lift their bans
      description: To remove several at once, send a body as for POST in place of the parameter.
      parameters: [*set, {name: address, in: query, description: "An address, a prefix or a range.", schema: {type: string}}]
      responses: *setChange
  /v1/sets/{name}/elements/{address}:
    delete:
      operationId: removeSetElement
      summary: Remove one element, or lift its ban
      parameters: [*set, {name: address, in: path, required: true, schema: {type: string}}]
      responses: *setChange

  /v1/flows:
    get:
      operationId: listFlows
      summary: A page of live flows
      parameters:
        - &class {name: class, in: query, schema: {type: string}}
        - &app {name: app, in: query, description: "An app, a signature's name, or unknown.", schema: {type: string}}
        - &serverName {name: server_name, in: query, description: "The name in a QUIC client's hello, or *.example.com for every name below that one.", schema: {type: string}}
        - &alpn {name: alpn, in: query, description: A protocol that a QUIC client's hello offers., schema: {type: string}}
        - &rule {name: rule, in: query, schema: {type: string}}
        - &state {name: state, in: query, schema: {type: string, enum: [unconfirmed, confirmed, closing]}}
        - &address {name: address, in: query, description: An address or prefix at either end., schema: {type: string}}
        - &src {name: src, in: query, description: An address or prefix., schema: {type: string}}
        - &dst {name: dst, in: query, description: An address or prefix., schema: {type: string}}
        - &port {name: port, in: query, description: A UDP port or low-high at either end., schema: {type: string}}
        - &srcPort {name: src_port, in: query, description: A UDP port or low-high., schema: {type: string}}
        - &dstPort {name: dst_port, in: query, description: A UDP port or low-high., schema: {type: string}}
        - &tube {name: tube, in: query, description: A SPUD tube ID in hex., schema: {type: string}}
        - &token {name: plus_token, in: query, description: A PLUS association token in hex., schema: {type: string}}
        - {name: after, in: query, description: The next of the page before., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
      responses:
        "200": {description: The page., content: {application/json: {schema: {$ref: "#/components/schemas/FlowPage"}}}}
        default: *error
    delete:
      operationId: deleteFlows
      summary: End the flows that match a filter
      parameters: [*class, *app, *serverName, *alpn, *rule, *state, *address, *src, *dst, *port, *srcPort, *dstPort, *tube, *token, *dryRun,
        {name: all, in: query, description: Needed in place of a filter to end every flow., schema: {type: boolean}}]
      responses: &deleted
        "200": {description: How many went., content: {application/json: {schema: {$ref: "#/components/schemas/Deleted"}}}}
        default: *error
  /v1/flows/top:
    get:
      operationId: getTopTalkers
      summary: The heaviest live flows or addresses
      parameters: [*class, *app, *serverName, *alpn, *rule, *state, *address, *src, *dst, *port, *srcPort, *dstPort, *tube, *token,
        {name: by, in: query, schema: {type: string, enum: [bytes, packets, flows], default: bytes}},
        {name: group, in: query, schema: {type: string, enum: [flow, src, dst], default: flow}},
        {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 10}}]
      responses:
        "200": {description: The talkers., content: {application/json: {schema: {$ref: "#/components/schemas/Top"}}}}
        default: *error
  /v1/flows/{id}:
    delete:
      operationId: deleteFlow
      summary: End one flow
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses: *deleted

  /v1/top:
    get:
      operationId: getTop
      summary: The top talkers of the last seconds, passed and dropped, from sampled packets
      parameters:
        - {name: by, in: query, schema: {type: string, enum: [src, dst, src_prefix, dst_prefix, src_port, dst_port, app, length, rule], default: src}}
        - {name: verdict, in: query, schema: {type: string, enum: [any, pass, drop], default: any}}
        - {name: sort, in: query, schema: {type: string, enum: [packets, bytes], default: packets}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 20}}
        - {name: ipv4_prefix, in: query, schema: {type: integer, minimum: 1, maximum: 32, default: 24}}
        - {name: ipv6_prefix, in: query, schema: {type: integer, minimum: 1, maximum: 128, default: 48}}
      responses:
        "200": {description: The talkers., content: {application/json: {schema: {$ref: "#/components/schemas/Talkers"}}}}
        default: *error
  /v1/ruleset/try:
    post:
      operationId: tryRuleset
      summary: Run a ruleset beside the running one on sampled traffic, and report what would change
      description: It answers after the duration, and changes nothing. One runs at a time.
      parameters: [{name: duration, in: query, description: From 1s to 1m., schema: {type: string, default: 5s}}]
      requestBody: {required: true, content: {application/yaml: {schema: {type: string}}}}
      responses:
        "200": {description: What would change., content: {application/json: {schema: {$ref: "#/components/schemas/Tried"}}}}
        default: *error
  /v1/suggest:
    post:
      operationId: suggest
      summary: Find rules that stop the flood which is passing now, and measure their cost
      description: It needs baseline in the configuration, and changes nothing. One runs at a time.
      parameters: [{name: duration, in: query, description: How long to sample; from 1s to 1m., schema: {type: string, default: 3s}}]
      responses:
        "200": {description: The suggestion., content: {application/json: {schema: {$ref: "#/components/schemas/Suggestion"}}}}
        default: *error
  /v1/suggest/apply:
    post:
      operationId: applySuggestion
      summary: Put rules that drop above those of the running ruleset, for a set time
      description: This is a change that awaits confirmation. A confirmation keeps the rules, and a rollback ends them early.
      parameters: [*ifMatch, *dryRun, {name: for, in: query, description: From 1s to 24h., schema: {type: string, default: 10m}}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SuggestedRules"}}}}
      responses: *change
  /v1/suggest/baseline:
    get:
      operationId: getBaseline
      summary: The state of the sample of normal traffic
      responses: &baseline
        "200": {description: The baseline., content: {application/json: {schema: {$ref: "#/components/schemas/Baseline"}}}}
        default: *error
    delete:
      operationId: forgetBaseline
      summary: Forget the sample of normal traffic, and start it afresh
      responses: *baseline

  /v1/explain:
    post:
      operationId: explain
      summary: What the engine would do with a packet now, and why
      description: Give frame (hex from the Ethernet header), packet (hex from the IP header), or the fields. Nothing changes.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Question"}}}}
      responses:
        "200": {description: The answer., content: {application/json: {schema: {$ref: "#/components/schemas/Answer"}}}}
        default: *error
  /v1/capture:
    get:
      operationId: capture
      summary: A live pcapng stream, with each packet's verdict, app and names as its comment
      description: It ends at count or duration, with the trailers Capture-Packets and Capture-Missed. One runs at a time.
      parameters:
        - *class
        - *app
        - *rule
        - *address
        - {name: verdict, in: query, schema: {type: string, enum: [pass, drop]}}
        - {name: count, in: query, schema: {type: integer, minimum: 1, maximum: 10000000, default: 10000}}
        - {name: duration, in: query, description: At most 1h., schema: {type: string, default: 1m}}
        - {name: snaplen, in: query, schema: {type: integer, minimum: 1, maximum: 65535, default: 65535}}
      responses:
        "200": {description: The stream., content: {application/x-pcapng: {schema: {type: string, format: binary}}}}
        default: *error

  /v1/fleet:
    get:
      operationId: getFleet
      summary: The fleet's generation, and which each node runs
      responses:
        "200": {description: The fleet., content: {application/json: {schema: {$ref: "#/components/schemas/FleetView"}}}}
        default: *error
  /v1/fleet/nodes/{name}:
    delete:
      operationId: forgetNode
      summary: Remove an offline node from the list
      parameters: [{name: name, in: path, required: true, schema: {type: string}}]
      responses: *deleted

components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  responses:
    Error:
      description: Why the request failed.
      content: {application/json: {schema: {$ref: "#/components/schemas/ErrorReply"}}}
