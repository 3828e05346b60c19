import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import type { ListAction } from './commands/list.js';
import type { UserAction } from './commands/users.js';
import type { CommonOptions } from './terminal.js';
import { VERSION } from './version.js';

function collect(value: string, previous: readonly string[] = []): string[] {
  return [...previous, value];
}

function parseWorkerCount(value: string): number {
  if (/^[1-9]\d{0,2}$/.test(value)) return Number(value);
  throw new InvalidArgumentError('Give a number from 1 to 999.');
}

function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** Lets a command read a Spring Security application in place of a policy. */
function addSpringOptions(command: Command): void {
  const description = 'read the Spring Security rules from the source in this folder';
  if (command.name() === 'diff')
    command.option('--spring', 'compare the Spring Security rules in two source folders, in place of two policies');
  else command.addOption(new Option('--spring <folder>', description).makeOptionMandatory(command.name() === 'import'));
  command
    .option(
      '--spring-version <version>',
      'the version of Spring Security, such as 6.2 (default: the version in the build file)',
    )
    .option('--profile <name>', 'an active Spring profile (repeatable)', collect)
    .option('--property <name=value>', 'a Spring property that is set outside the source (repeatable)', collect);
}

/** Each command's code is loaded only when it runs. */
export function createProgram(): Command {
  const program = new Command('gatechain')
    .description('A security filter chain for HTTP: one policy, as a gateway or as middleware.')
    .version(VERSION, '-V, --version', 'print the version number')
    .option('-c, --config <file>', 'the policy file: YAML, JSON or a JavaScript module', 'gatechain.yaml')
    .option('--json', 'print the result as one JSON value')
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help to see the usage.')
    .addHelpText(
      'after',
      '\nExit status: 0 on success, 1 when a problem was found (an error, a failed test, wider access),\n2 when the command could not run (a bad policy or flag).',
    )
    .exitOverride();

  program
    .command('serve')
    .description('run the policy as a gateway, or as a forward-auth service for another proxy')
    .option(
      '--listen <host:port>',
      "the address to listen on; port 0 picks a free port (default: the policy's gateway.listen)",
    )
    .option(
      '--workers <count>',
      'the number of worker processes; one that crashes is replaced (default: one process, without workers)',
      parseWorkerCount,
    )
    .addOption(
      new Option(
        '--log-level <level>',
        "the lowest level to log; debug includes allowed requests (default: the policy's gateway.logLevel, or info)",
      ).choices(['debug', 'info', 'warn', 'error']),
    )
    .addHelpText('after', '\nIt reloads the policy when its file changes, and on SIGHUP.')
    .addHelpText('after', examples('gatechain serve', 'gatechain serve -c edge.yaml --listen 0.0.0.0:8080'))
    .action(async (_options, command) => (await import('./serve/index.js')).serve(command.optsWithGlobals()));

  program
    .command('explain')
    .description('show how the policy decides one request, step by step')
    .argument('<method>', 'the HTTP method, such as GET')
    .argument('<url>', 'a path with its query, or a full URL to set the host and scheme too')
    .option('-H, --header <line>', "a request header, as 'Name: value' (repeatable)", collect)
    .option('--ip <address>', "the client's address (default: 0.0.0.0, which stands for any outside client)")
    .option(
      '--port <number>',
      "the local port on which the request arrives (default: the port of the URL, of gateway.listen, or of the URL's scheme)",
    )
    .option('--user <name>', 'the name of the logged-in caller to assume')
    .option('--role <role>', 'a role that the caller has (repeatable)', collect)
    .option('--authority <authority>', 'an authority that the caller has (repeatable)', collect)
    .option('--scope <scope>', 'a scope that the caller has (repeatable)', collect)
    .option('--claims <json>', "the caller's claims, as a JSON object")
    .option(
      '--via <mechanism>',
      "the mechanism that accepted the caller (default: the chain's first that can prove --factors and --logged-in-ago)",
    )
    .addOption(
      new Option(
        '--kind <kind>',
        "whether the caller is a person or a machine (default: the mechanism's kind, or user)",
      ).choices(['user', 'client']),
    )
    .option('--remembered', 'assume that the caller was logged in by remember-me')
    .addOption(
      new Option('--factors <number>', 'the number of factors with which the caller logged in (default: 1)').choices([
        '1',
        '2',
      ]),
    )
    .option('--logged-in-ago <duration>', 'how long ago the caller logged in, such as 5m (default: not known)')
    .addHelpText('after', '\nNo credential is checked: without --user, --role or the like, the caller is anonymous.')
    .addHelpText(
      'after',
      examples(
        'gatechain explain GET /admin/users',
        "gatechain explain POST /api/orders --user ann --role STAFF -H 'X-Country-Code: US'",
      ),
    )
    .action(async (method, url, _options, command) =>
      (await import('./commands/explain.js')).explain(method, url, command.optsWithGlobals()),
    );

  program
    .command('check')
    .description('find rules that never apply, and other mistakes, each with an example request')
    .addOption(
      new Option('--format <format>', 'the output format; github and sarif annotate a pull request')
        .choices(['text', 'github', 'sarif'])
        .default('text'),
    )
    .addHelpText('after', examples('gatechain check', 'gatechain check --format sarif > gatechain.sarif'))
    .action(async (_options, command) => (await import('./commands/check.js')).check(command.optsWithGlobals()));

  program
    .command('diff')
    .description('show every way in which access widens, narrows or changes')
    .argument('<old>', 'the policy before the change')
    .argument('<new>', 'the policy after the change')
    .addOption(
      new Option('--format <format>', 'the output format; markdown suits a review comment')
        .choices(['text', 'markdown'])
        .default('text'),
    )
    .addHelpText('after', examples('git show main:gatechain.yaml > old.yaml && gatechain diff old.yaml gatechain.yaml'))
    .action(async (older, newer, _options, command) =>
      (await import('./commands/diff.js')).diff(older, newer, command.optsWithGlobals()),
    );

  program
    .command('test')
    .description("run the policy's tests, and prove its invariants")
    .argument('[file]', 'the file with the tests and invariants (default: the file of --config)')
    .addHelpText('after', examples('gatechain test', 'gatechain test --spring . access-tests.yaml'))
    .action(async (file, _options, command) =>
      (await import('./commands/test.js')).test({ ...command.optsWithGlobals(), ...(file && { config: file }) }),
    );

  program
    .command('report')
    .description('summarize the log of report mode by rule and route, and suggest rules to add')
    .argument('<log...>', 'a file of JSON log lines, or - for standard input')
    .addHelpText('after', examples('gatechain report gate.log', 'docker compose logs app | gatechain report -'))
    .action(async (files, _options, command) =>
      (await import('./commands/report.js')).report(files, command.optsWithGlobals()),
    );

  program
    .command('audit')
    .description('show who can reach each operation of an API, and where its description says otherwise')
    .requiredOption('--openapi <file>', 'an OpenAPI 3 or Swagger 2 document, in YAML or JSON')
    .addHelpText('after', examples('gatechain audit --openapi openapi.yaml'))
    .action(async (_options, command) => (await import('./commands/audit.js')).audit(command.optsWithGlobals()));

  program
    .command('map')
    .description('draw the policy, with its findings, as one HTML page')
    .option('-o, --output <file>', 'the file to write (default: standard output, or gatechain-map.html on a terminal)')
    .addHelpText('after', examples('gatechain map -o policy.html'))
    .action(async (_options, command) => (await import('./commands/map.js')).map(command.optsWithGlobals()));

  program
    .command('import')
    .description("print a draft of a policy from a Spring application's rules")
    .addHelpText('after', examples('gatechain import --spring . > gatechain.yaml'))
    .action(async (_options, command) =>
      (await import('./commands/import.js')).importSpring(command.optsWithGlobals()),
    );

  for (const command of program.commands) {
    if (['explain', 'check', 'diff', 'test', 'audit', 'map', 'import'].includes(command.name()))
      addSpringOptions(command);
  }

  program
    .command('snippet')
    .description("print a proxy's configuration for gateway.forwardAuth")
    .addArgument(
      new Argument(
        '[proxy]',
        "the proxy, which must be the one that the policy names (default: the policy's gateway.forwardAuth.proxy)",
      ).choices(['nginx', 'caddy', 'traefik', 'envoy', 'ingress-nginx']),
    )
    .option('--listen <host:port>', 'the address on which the proxy listens for clients', '127.0.0.1:8000')
    .option('--upstream <url>', "the application's http:// URL (default: the policy's only upstream)")
    .option(
      '--gate <host:port>',
      "the address at which the proxy reaches the gate (default: the policy's gateway.forwardAuth.listen)",
    )
    .option('--include [part]', 'print only what to include in an existing configuration')
    .option('--host <name>', "the site's host name, for manifests and for Traefik's login routes")
    .option('--kubernetes', 'for envoy, print manifests for Envoy Gateway')
    .addHelpText(
      'after',
      examples(
        'gatechain snippet nginx --listen 0.0.0.0:80 --upstream http://127.0.0.1:3000 > nginx.conf',
        'gatechain snippet caddy --include > gatechain.caddy',
      ),
    )
    .action(async (proxy, _options, command) =>
      (await import('./commands/snippet.js')).snippet(proxy, command.optsWithGlobals()),
    );

  program
    .command('init')
    .description('write a policy to start from')
    .addHelpText('after', examples('gatechain init', 'gatechain init -c edge.yaml'))
    .action(async (_options, command) => (await import('./commands/init.js')).init(command.optsWithGlobals()));

  program
    .command('hash-password')
    .description('hash a password with argon2id, from a prompt or from standard input')
    .addHelpText('after', examples('gatechain hash-password', 'gatechain hash-password < password.txt'))
    .action(async (_options, command) =>
      (await import('./commands/hash-password.js')).printPasswordHash(command.optsWithGlobals()),
    );

  addUserCommands(
    program
      .command('users')
      .description('manage the users of a directory of type store')
      .option('--directory <name>', "the directory to manage (default: the policy's only directory of type store)")
      .addHelpText(
        'after',
        examples('gatechain users add ann --role ADMIN', 'gatechain users roles ann STAFF AUDITOR'),
      ),
  );

  const keys = program
    .command('keys')
    .description('list and rotate the signing keys of a mechanism of type tokens, and of gateway.identity.token')
    .option(
      '--mechanism <name>',
      "the mechanism whose keys to manage, or gateway/identity for the assertion's keys (default: all that have stored keys)",
    )
    .addHelpText('after', examples('gatechain keys list', 'gatechain keys rotate --overlap 0s   # after a leak'));
  keys
    .command('list', { isDefault: true })
    .description('list the keys that sign or still verify')
    .action(async (_options, command) => (await import('./commands/keys.js')).keys('list', command.optsWithGlobals()));
  keys
    .command('rotate')
    .description('create a new key, which signs from now on')
    .option(
      '--overlap <duration>',
      "how long the older keys still verify tokens (default: a token's lifetime plus one minute)",
    )
    .action(async (_options, command) =>
      (await import('./commands/keys.js')).keys('rotate', command.optsWithGlobals()),
    );

  addListCommands(
    program
      .command('list')
      .description('manage the entries of a list of type store')
      .addHelpText('after', examples("gatechain list add open 'GET /offers/{id}'", 'gatechain list show open')),
  );

  addStoreCommands(
    program
      .command('store')
      .description("back up, restore and check the policy's store")
      .addHelpText(
        'after',
        examples('gatechain store backup gate.backup', 'gatechain store restore gate.backup -c redis.yaml'),
      ),
  );

  return program;
}

function addStoreCommands(store: Command): void {
  const add = (action: 'backup' | 'restore' | 'check', usage: string, description: string): Command =>
    store
      .command(`${action} ${usage}`)
      .description(description)
      .action(async (file, _options, command) =>
        (await import('./commands/store.js'))[action](file, command.optsWithGlobals()),
      );
  add('backup', '<file>', 'write the whole store to a new file; the gate may keep running').option(
    '--replace',
    'overwrite an earlier backup',
  );
  add('restore', '<file>', 'fill an empty store from a backup of SQLite or Redis').option(
    '--replace',
    'first discard everything that the store holds',
  );
  add('check', '[file]', 'read the whole store, or a backup, and report any damage');
}

function addListCommands(list: Command): void {
  const add = (action: ListAction, usage: string, description: string): Command =>
    list
      .command(`${action} ${usage}`)
      .description(description)
      .action(async (...args: unknown[]) => {
        const command = args.at(-1) as Command;
        const [name = '', ...entries] = command.args;
        await (await import('./commands/list.js')).list(action, name, entries, command.optsWithGlobals());
      });
  add('add', '<list> <entries...>', 'add matchers, addresses or ranges');
  add('remove', '<list> <entries...>', 'remove entries, spelled as `show` prints them');
  add('show', '<list>', 'print the entries');
}

function addUserCommands(users: Command): void {
  const add = (action: UserAction, usage: string, description: string): Command =>
    users
      .command(`${action} ${usage}`.trim())
      .description(description)
      .action(async (...args: unknown[]) => {
        const command = args.at(-1) as Command;
        const [name = '', ...roles] = command.args;
        const options = command.optsWithGlobals<CommonOptions & { role?: string[] }>();
        await (await import('./commands/users.js')).users(action, name, options.role ?? roles, options);
      });
  add('add', '<name>', 'add a user; the password comes from a prompt or from standard input')
    .option('--role <role>', 'a role to give the user (repeatable)', collect)
    .option('--email <address>', "the user's mail address, for reset links");
  users
    .command('import <file>')
    .description('add users with their existing password hashes, from lines of name:hash')
    .option('--role <role>', 'a role to give every imported user (repeatable)', collect)
    .action(async (file, _options, command) =>
      (await import('./commands/users.js')).importUsers(file, command.optsWithGlobals()),
    );
  add('list', '', 'list the users and their roles');
  add('password', '<name>', 'give a user a new password, and end their sessions');
  add('roles', '<name> [roles...]', "replace a user's roles, in their open sessions too");
  add('email', '<name> [address]', "set or remove the address to which a user's reset links go");
  users
    .command('clear-factors <name>')
    .description("delete a user's second factors and end their sessions, in a directory of any type")
    .action(async (name, _options, command) =>
      (await import('./commands/clear-factors.js')).clearFactors(name, command.optsWithGlobals()),
    );
  add('disable', '<name>', 'stop a user from logging in, and end their sessions');
  add('enable', '<name>', 'let a disabled user log in again');
  add('remove', '<name>', 'delete a user and their factors, and end their sessions');
}
