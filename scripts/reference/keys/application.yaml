- in: [mechanisms.application]
  keys:
    loginUrl:
      meaning: "[Your application's login page](mechanisms/application.md#the-way-to-the-login-and-back), as a path or an https URL, with or without a query. Anonymous browsers are redirected to it"
      default: None, so browsers get 401 too
    returnParam:
      meaning: The query parameter of `loginUrl` in which the gate passes the requested path and query. With `false`, no parameter is added
      default: "`next`"
    claims:
      meaning: Which fields of your user give the principal's name, roles, authorities and scopes
      default: The defaults of its keys
    attributes:
      meaning: The fields of your user to copy to `principal.claims`, by name or dotted path. Each is copied whole, as JSON, under the name or path as you wrote it
      default: None
    authentication:
      meaning: "The field of your user that says [how and when they logged in](factors.md#your-own-login), by name or dotted path"
      default: None
    stepUpUrl:
      meaning: "Your page that asks for a second factor or a new login: a path or an https URL. It gets the parameters `next`, `factors` and `max_age`. Needs `authentication`"
      default: None, so browsers get 401 too
    user:
      meaning: "[Your function](mechanisms/application.md#a-function-that-finds-the-user) that returns the logged-in user, or nothing"
      default: The user that earlier middleware has set, such as `req.user`
    module:
      meaning: The path of a module whose default export is the `user` function, for a policy in YAML or JSON
      default: None
    timeout:
      meaning: How long to wait for the `user` function. After that, requests that need a login get 503
      default: "`10s`"

- in: [mechanisms.application.claims]
  keys:
    name:
      meaning: "The field that identifies the user, by its name or a dotted path. It may hold text, a whole number, bytes or an ObjectId, and the principal's `name` is always text. If you list several fields, the first usable one counts"
      default: "`id`, or else `_id`"
    roles:
      meaning: "The fields that hold the roles. A field may hold comma-separated text, a whole number, or a list of texts, numbers or objects with a `name`. With `[]`, no roles are read"
      default: "`roles` and `role`"
    authorities:
      meaning: The fields that hold the authorities, in the same forms as roles
      default: None
    scopes:
      meaning: The fields that hold the scopes, in the same forms as roles. Text is also split at spaces
      default: None
