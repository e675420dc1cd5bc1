openapi: 3.1.0
info:
  title: Session Guard
  version: "1"
  description: |
    The operator API, and the routes that a player's client calls with JSON. Later releases may add fields and codes.
    The players' routes also take forms, and then answer with pages and redirects, which are not described here.
servers:
  - url: http://localhost:2019
    description: Caddy's admin endpoint, which has the operator API and asks for no secret.
  - url: https://ops.example.com
    description: A site with session_guard_admin, which has the operator API.
  - url: https://game.example.com
    description: A site with session_guard at the default base_path, which has the players' routes.
tags:
  - {name: operators, description: "What support staff, deploy scripts and the game's backend call."}
  - {name: players, description: What a game's client calls.}
security:
  - adminSecret: []
  - {}

paths:
  /session_guard/realms:
    get:
      operationId: listRealms
      tags: [operators]
      summary: The realms that the caller may act on
      responses:
        "200":
          description: Their names, sorted.
          content:
            application/json:
              schema:
                type: object
                required: [realms]
                properties:
                  realms: {type: array, items: {type: string}}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}

  /session_guard/status:
    get:
      operationId: getStatus
      tags: [operators]
      summary: Whether a realm is closed, and its counts over all nodes
      parameters:
        - $ref: "#/components/parameters/realm"
      responses:
        "200": {$ref: "#/components/responses/Status"}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/drain:
    post:
      operationId: drain
      tags: [operators]
      summary: Close the realm, warn its players, and end their sessions when the time is up
      description: It takes the place of an earlier drain. Poll the status until drained is true. After a 503 it may still take effect.
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/operator"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                in: {type: string, default: 0s, examples: [5m], description: How long players have.}
                message: {$ref: "#/components/schemas/Message"}
      responses:
        "200": {$ref: "#/components/responses/Status"}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/open:
    post:
      operationId: open
      tags: [operators]
      summary: Open the realm, and call off what is left of a drain
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/operator"
      responses:
        "200": {$ref: "#/components/responses/Status"}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/sessions:
    get:
      operationId: listSessions
      tags: [operators]
      summary: Live sessions, by user name
      description: A session that lives from the first page to the last is listed exactly once. An empty parameter is an absent one.
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/limit"
        - {name: search, in: query, schema: {type: string}, description: "How the name begins, in any case. Ignored with user."}
        - {name: cursor, in: query, schema: {type: string}, description: The next_cursor of the page before.}
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [sessions, next_cursor]
                properties:
                  sessions: {type: array, items: {$ref: "#/components/schemas/Session"}}
                  next_cursor: {type: string, description: Empty on the last page.}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/endings:
    get:
      operationId: listEndings
      tags: [operators]
      summary: Sessions that ended in about the last hour, newest first
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: The endings.
          content:
            application/json:
              schema:
                type: object
                required: [endings]
                properties:
                  endings:
                    type: array
                    items:
                      type: object
                      required: [session, reason, by, ended_at]
                      properties:
                        session: {$ref: "#/components/schemas/Session"}
                        reason: {$ref: "#/components/schemas/Reason"}
                        by: {$ref: "#/components/schemas/By"}
                        ended_at: {type: string, format: date-time}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/kick:
    post:
      operationId: kick
      tags: [operators]
      summary: End sessions, and perhaps lock their user out
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/operator"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              oneOf: [{required: [user]}, {required: [session_id]}, {required: [all]}]
              properties:
                user: {type: string}
                session_id: {type: string}
                all: {const: true}
                except: {type: string, description: The id of a session to spare.}
                message: {$ref: "#/components/schemas/Message"}
                lock:
                  type: string
                  examples: [30m, 1h, 7d]
                  description: How long the user cannot sign in. Not with all. With a session_id that is not live, the answer is 404.
      responses:
        "200": {$ref: "#/components/responses/Ended"}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/locks:
    get:
      operationId: listLocks
      tags: [operators]
      summary: The locks in force
      parameters:
        - $ref: "#/components/parameters/realm"
      responses:
        "200":
          description: The locks.
          content:
            application/json:
              schema:
                type: object
                required: [locks]
                properties:
                  locks:
                    type: array
                    items:
                      type: object
                      required: [user, until, by]
                      properties:
                        user: {type: string}
                        until: {type: string, format: date-time}
                        by: {$ref: "#/components/schemas/By"}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/unlock:
    post:
      operationId: unlock
      tags: [operators]
      summary: Lift a lock
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/operator"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [user]
              properties:
                user: {type: string}
      responses:
        "200":
          description: The user is not locked now.
          content:
            application/json:
              schema:
                type: object
                required: [unlocked]
                properties:
                  unlocked: {type: boolean, description: Whether there was a lock.}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/webhooks:
    get:
      operationId: listEvents
      tags: [operators]
      summary: Events that the backend has not accepted
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/limit"
        - {name: state, in: query, schema: {enum: [pending, parked]}}
      responses:
        "200":
          description: Parked events and then pending ones, each oldest first.
          content:
            application/json:
              schema:
                type: object
                required: [events]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/webhooks/retry:
    post:
      operationId: retryEvents
      tags: [operators]
      summary: Have one event, or all parked ones, tried at once
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/operator"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              oneOf: [{required: [id]}, {required: [parked]}]
              properties:
                id: {type: string, description: "The event's id, or its session's."}
                parked: {const: true}
      responses:
        "200":
          description: They are due. The answer does not wait for the backend's.
          content:
            application/json:
              schema:
                type: object
                required: [retried]
                properties:
                  retried: {type: integer}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/webhooks/discard:
    post:
      operationId: discardEvent
      tags: [operators]
      summary: Drop an event undelivered, so that its player can sign in
      parameters:
        - $ref: "#/components/parameters/realm"
        - $ref: "#/components/parameters/operator"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id]
              properties:
                id: {type: string, description: "The event's id, or its session's."}
      responses:
        "200":
          description: It is gone.
          content:
            application/json:
              schema:
                type: object
                required: [discarded]
                properties:
                  discarded: {const: true}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session_guard/webhooks/test:
    post:
      operationId: testWebhook
      tags: [operators]
      summary: Check that the backend follows a receiver's rules
      description: It posts an event of type webhook.test, the end of a made-up session, that event again, and one with a bad signature.
      parameters:
        - $ref: "#/components/parameters/realm"
      responses:
        "200": {$ref: "#/components/responses/Report"}
        "409":
          description: The realm has no webhook.
          content:
            application/json:
              schema:
                type: object
                required: [error, message]
                properties:
                  error: {const: no_webhook}
                  message: {type: string}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}

  /session_guard/login/test:
    post:
      operationId: testLogin
      tags: [operators]
      summary: Check that the realm's first login backend follows the hook's rules
      description: It asks about a made-up user. With an account, it also tries that password, a wrong one, and a bad signature. It begins no session.
      parameters:
        - $ref: "#/components/parameters/realm"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: {type: string}
                password: {type: string, format: password}
      responses:
        "200": {$ref: "#/components/responses/Report"}
        "409":
          description: The realm has no login backend.
          content:
            application/json:
              schema:
                type: object
                required: [error, message]
                properties:
                  error: {const: no_login_backend}
                  message: {type: string}
        "4XX": {$ref: "#/components/responses/OperatorRefusal"}

  /_session/login:
    post:
      operationId: login
      tags: [players]
      summary: Sign in
      security: []
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                username: {type: string, description: At most 256 bytes. Not needed with a trusted login.}
                password: {type: string, description: At most 1 KiB.}
                bearer: {type: boolean, description: "Gives the token in the answer, and sets no cookie."}
      responses:
        "200": {$ref: "#/components/responses/SignedIn"}
        "401":
          description: The name or the password is wrong.
          content:
            application/json:
              schema:
                type: object
                required: [error, message]
                properties:
                  error: {const: invalid_credentials}
                  message: {type: string}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "429":
          description: Too many failures.
          headers:
            Retry-After: {$ref: "#/components/headers/RetryAfter"}
          content:
            application/json:
              schema:
                type: object
                required: [error, message]
                properties:
                  error: {const: rate_limited}
                  message: {type: string}
        "4XX": {$ref: "#/components/responses/PlayerRefusal"}
        "503": {$ref: "#/components/responses/NotYet"}

  /_session/resolve:
    post:
      operationId: resolve
      tags: [players]
      summary: Answer a conflict, or try a handover again
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [ticket, choice]
              properties:
                ticket: {type: string}
                choice: {enum: [replace, continue], description: "After handover_pending, send replace."}
                session: {type: string, description: Which session to end. By default it is the least recently active.}
      responses:
        "200": {$ref: "#/components/responses/SignedIn"}
        "204": {description: "The choice was continue, and nothing has changed."}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410":
          description: The ticket is spent or too old. Sign in again.
          content:
            application/json:
              schema:
                type: object
                required: [error, message]
                properties:
                  error: {const: ticket_expired}
                  message: {type: string}
        "4XX": {$ref: "#/components/responses/PlayerRefusal"}
        "503": {$ref: "#/components/responses/NotYet"}

  /_session/logout:
    post:
      operationId: logout
      tags: [players]
      summary: Sign out
      security: [{cookie: []}, {token: []}, {}]
      responses:
        "204": {description: "The session has ended, or there was none."}
        "4XX": {$ref: "#/components/responses/PlayerRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /_session/me:
    get:
      operationId: getMe
      tags: [players]
      summary: The caller's session
      security: [{cookie: []}, {token: []}, {tokenHeader: []}]
      responses:
        "200": {$ref: "#/components/responses/SignedIn"}
        "401": {$ref: "#/components/responses/NoSession"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /_session/heartbeat:
    post:
      operationId: heartbeat
      tags: [players]
      summary: Give a sign of life
      security: [{cookie: []}, {token: []}, {tokenHeader: []}]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                active: {type: boolean, description: "Count this as activity too, because the player has said that they are still there."}
      responses:
        "204": {description: The session is live.}
        "401": {$ref: "#/components/responses/NoSession"}
        "4XX": {$ref: "#/components/responses/PlayerRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /_session/watch:
    get:
      operationId: watch
      tags: [players]
      summary: Open a WebSocket that closes with the session's close code
      description: |
        With notices, it sends the text messages {"type": "ending", "reason", "in", "message"} and {"type": "staying"}.
        The reason is maintenance, idle or expired, "in" is in seconds, and the message is an operator's, if there is one.
      security: [{cookie: []}, {token: []}, {tokenHeader: []}]
      parameters:
        - {name: notices, in: query, schema: {const: 1}, description: Warn before the session ends.}
        - {name: tab, in: query, schema: {const: 1}, description: Close the session's older socket that has this parameter with 4620.}
        - {name: opened, in: query, schema: {type: integer}, description: "With tab, when the page was opened, in Unix milliseconds. The default is now."}
        - {name: again, in: query, schema: {const: 1}, description: "With tab, marks a reconnect. It is itself closed with 4620 if a page that was opened later has a socket."}
        - {name: session_pass, in: query, schema: {type: string}, description: A pass in place of the cookie or the token.}
      responses:
        "101": {description: The socket is open.}
        "401": {$ref: "#/components/responses/NoSession"}
        "4XX": {$ref: "#/components/responses/PlayerRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /_session/banner.json:
    get:
      operationId: getBannerWords
      tags: [players]
      summary: The words of client.js's banner, in the player's language
      security: [{}]
      parameters:
        - {name: lang, in: query, schema: {type: string}, description: Goes before Accept-Language.}
      responses:
        "200":
          description: The sentence for each reason has {time} where the countdown goes.
          content:
            application/json:
              schema:
                type: object
                required: [lang, label, maintenance, idle, expired, now, stay, dismiss]
                properties:
                  lang: {type: string}
                  label: {type: string}
                  maintenance: {type: string}
                  idle: {type: string}
                  expired: {type: string}
                  now: {type: string}
                  stay: {type: string}
                  dismiss: {type: string}

  /_session/pass:
    post:
      operationId: pass
      tags: [players]
      summary: Get a pass, which as ?session_pass= stands for the session on WebSocket handshakes and event streams
      security: [{cookie: []}, {token: []}, {tokenHeader: []}]
      responses:
        "200":
          description: A new pass.
          content:
            application/json:
              schema:
                type: object
                required: [pass, expires_in]
                properties:
                  pass: {type: string}
                  expires_in: {type: integer, description: In seconds.}
        "401": {$ref: "#/components/responses/NoSession"}
        "4XX": {$ref: "#/components/responses/PlayerRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /_session/devices:
    get:
      operationId: listDevices
      tags: [players]
      summary: The caller's own sessions, oldest first
      security: [{cookie: []}, {token: []}, {tokenHeader: []}]
      responses:
        "200":
          description: The sessions, each with current.
          content:
            application/json:
              schema:
                type: object
                required: [sessions]
                properties:
                  sessions: {type: array, items: {allOf: [{$ref: "#/components/schemas/Session"}, {required: [current]}]}}
        "401": {$ref: "#/components/responses/NoSession"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      operationId: endDevices
      tags: [players]
      summary: End one of the caller's sessions, or all the others
      description: A session that is not the caller's gets 404.
      security: [{cookie: []}, {token: []}, {tokenHeader: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              oneOf: [{required: [session]}, {required: [others]}]
              properties:
                session: {type: string}
                others: {const: true}
      responses:
        "200": {$ref: "#/components/responses/Ended"}
        "401": {$ref: "#/components/responses/NoSession"}
        "4XX": {$ref: "#/components/responses/PlayerRefusal"}
        "503": {$ref: "#/components/responses/Unavailable"}

components:
  securitySchemes:
    tokenHeader: {type: apiKey, in: header, name: X-Session-Token, description: "The token, for apps that use Authorization themselves."}
    adminSecret: {type: http, scheme: bearer, description: The secret of session_guard_admin.}
    token: {type: http, scheme: bearer, description: The token of a login with bearer.}
    cookie:
      type: apiKey
      in: cookie
      name: session_guard
      description: With HTTPS and no cookie domain, its name is __Host-session_guard. Outside the default realm, _<realm> follows.

  parameters:
    realm: {name: realm, in: query, schema: {type: string, default: default}}
    user: {name: user, in: query, schema: {type: string}, description: Only this user's.}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, default: 100}, description: More than 1000 counts as 1000.}
    operator: {name: Session-Guard-Operator, in: header, schema: {type: string}, description: "Who acts, for the audit trail. It is not verified."}

  headers:
    RetryAfter: {required: true, schema: {type: integer}, description: Seconds.}

  schemas:
    Session:
      type: object
      required: [id, user, seq, created_at, last_active_at, ip, user_agent, connected]
      properties:
        id: {type: string, description: Public. It cannot be turned into the token.}
        user: {type: string}
        seq: {type: integer, format: int64, description: Greater for each later session of the user.}
        created_at: {type: string, format: date-time}
        last_active_at: {type: string, format: date-time}
        ip: {type: string}
        user_agent: {type: string}
        connected: {type: boolean, description: Whether it has a WebSocket open.}
        device: {type: string, description: Only in the operators' list of sessions. The user agent in English words.}
        current: {type: boolean, description: Only in the devices list. Whether it is the caller's.}
    Reason:
      enum: [replaced, logout, kicked, idle, expired, disconnected, revoked, lost, maintenance]
    Message:
      type: string
      description: What players are told, as plain text of at most 512 bytes.
    By:
      type: string
      description: player, guard, provider, app, or a text that begins with operator.
    Event:
      type: object
      required: [id, state, session, reason, by, ended_at, attempts, last_error]
      properties:
        id: {type: string, description: "The webhook-id of its deliveries, which after a loss in Redis has a suffix too."}
        state: {enum: [pending, parked]}
        session: {$ref: "#/components/schemas/Session"}
        reason: {$ref: "#/components/schemas/Reason"}
        by: {$ref: "#/components/schemas/By"}
        ended_at: {type: string, format: date-time}
        attempts: {type: integer, description: Failed deliveries so far.}
        last_error: {type: string}

  responses:
    Status:
      description: The realm's state.
      content:
        application/json:
          schema:
            type: object
            required: [realm, sessions, webhook, pending, parked, oldest_pending_seconds, closed, message, ends_in_seconds, playing, drained, lost_writes, capacity, queued, queue_stalled_seconds]
            properties:
              realm: {type: string}
              sessions: {type: integer, description: "Live sessions, those of bypass users too."}
              webhook: {type: boolean, description: Whether the realm has one.}
              pending: {type: integer}
              parked: {type: integer}
              oldest_pending_seconds: {type: number}
              closed: {type: boolean}
              message: {type: string, description: That of the drain.}
              ends_in_seconds: {type: number, description: What is left of the drain's countdown.}
              playing: {type: array, items: {type: string}, description: Up to 20 of the users whose sessions the drain has yet to end.}
              drained: {type: boolean, description: "The realm is closed, only bypass users have sessions, and the backend has accepted every event."}
              lost_writes: {type: boolean, description: "Redis has lost the drain, and perhaps events too, or never got all of it. This drain will not be drained, but a new one can."}
              capacity: {type: integer, description: 0 if the realm has none.}
              queued: {type: integer}
              queue_stalled_seconds: {type: number, description: How long the front of the queue has waited since anybody was called.}
    Report:
      description: What came of the checks, good or bad. The fields beside them are those of the first that failed, or else of the first.
      content:
        application/json:
          schema:
            type: object
            required: [ok, status, duration_ms, explanation, checks]
            properties:
              ok: {type: boolean}
              status: {type: integer, description: "The backend's status, or 0 if it gave none."}
              duration_ms: {type: integer}
              error: {type: string, description: "Why there is no status, or how the backend refused."}
              explanation: {type: string}
              checks:
                type: array
                items:
                  type: object
                  required: [name, ok, status, duration_ms, explanation]
                  properties:
                    name: {type: string}
                    ok: {type: boolean}
                    status: {type: integer}
                    duration_ms: {type: integer}
                    error: {type: string}
                    explanation: {type: string}
    Ended:
      description: How many sessions ended, which may be none.
      content:
        application/json:
          schema:
            type: object
            required: [ended]
            properties:
              ended: {type: integer}
    SignedIn:
      description: The session. A login also sets the cookie, or with bearer gives the token.
      content:
        application/json:
          schema:
            type: object
            required: [session]
            properties:
              session: {$ref: "#/components/schemas/Session"}
              token: {type: string, pattern: ^sg_}
    Conflict:
      description: The user is at the limit. With session_conflict, the ticket lets them choose.
      content:
        application/json:
          schema:
            type: object
            required: [error, message, sessions]
            properties:
              error: {enum: [session_conflict, session_limit]}
              message: {type: string}
              sessions: {type: array, items: {$ref: "#/components/schemas/Session"}}
              ticket: {type: string}
              url: {type: string, description: Where this browser finds the conflict page. Not for a bearer.}
    Forbidden:
      description: An operator has locked the user, or the request came from an origin that is not allowed.
      headers:
        Retry-After: {schema: {type: integer}, description: Seconds until the lock runs out.}
      content:
        application/json:
          schema:
            type: object
            required: [error, message]
            properties:
              error: {enum: [locked, cross_origin, cookies_blocked]}
              message: {type: string}
    NoSession:
      description: The caller has no live session. With session_ended, the reason says why.
      content:
        application/json:
          schema:
            type: object
            required: [error, message]
            properties:
              error: {enum: [unauthenticated, session_ended]}
              message: {type: string}
              reason: {$ref: "#/components/schemas/Reason"}
    NotYet:
      description: |
        The store or the login source failed, the old session is not saved yet, or the realm is closed or full.
        If there is a ticket, post it to resolve with replace after Retry-After. Otherwise repeat the call.
      headers:
        Retry-After: {$ref: "#/components/headers/RetryAfter"}
      content:
        application/json:
          schema:
            type: object
            required: [error, message]
            properties:
              error: {enum: [unavailable, handover_pending, closed, queued, queue_full]}
              message: {type: string}
              position: {type: integer, minimum: 1, description: With queued.}
              estimate_seconds: {type: [integer, "null"], description: "With queued: how long the wait may last, or null if there is no telling yet."}
              ticket: {type: string}
              url: {type: string, description: Where this browser finds the page that waits. Not for a bearer.}
    Unavailable:
      description: The store failed, or the node is stopping.
      headers:
        Retry-After: {$ref: "#/components/headers/RetryAfter"}
      content:
        application/json:
          schema:
            type: object
            required: [error, message]
            properties:
              error: {const: unavailable}
              message: {type: string}
    PlayerRefusal:
      description: 400, 415 or 426 bad_request, 403 cross_origin, 404 not_found, 408 timeout, or 413 body_too_large (over 64 KiB).
      content:
        application/json:
          schema:
            type: object
            required: [error, message]
            properties:
              error: {enum: [bad_request, cross_origin, not_found, timeout, body_too_large]}
              message: {type: string}
    OperatorRefusal:
      description: 400 bad_request, 401 unauthenticated, 404 not_found (the realm, session or event), 408 timeout, 413 body_too_large, or 429 rate_limited (after ten wrong secrets).
      content:
        application/json:
          schema:
            type: object
            required: [error, message]
            properties:
              error: {enum: [bad_request, unauthenticated, not_found, timeout, body_too_large, rate_limited]}
              message: {type: string}
