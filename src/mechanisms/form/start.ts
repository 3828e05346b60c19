import type { MechanismContext, RunningMechanism } from '../../contracts/mechanism.js';
import { compileAccess } from '../../pipeline/access/compile.js';
import { REMEMBERED_SPACE, SESSION_SPACE } from '../../session/sessions.js';
import { andThen } from '../../util/maybe-promise.js';
import { toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { createBrowserLoginState } from '../browser/login-state.js';
import { logOut, showLogout } from '../browser/logout.js';
import { showSessionStatus } from '../browser/session-status.js';
import { startSession } from '../browser/start-session.js';
import { Accounts } from '../shared/accounts.js';
import { describeDevice } from './account/device.js';
import { changeUser } from './act-as.js';
import { authenticate } from './authenticate.js';
import { logIn, showLogin } from './login.js';
import { loginRequired } from './own-session.js';
import type { RunningForm } from './running-form.js';
import { accountPathsOf, type FormConfig, factorPathsOf, resetPathsOf, settingsOf } from './schema.js';

export async function startForm(config: FormConfig, context: MechanismContext): Promise<RunningMechanism> {
  const accounts = await Accounts.open(config, context);
  const [directoryWithoutFind] = accounts.directoriesWithoutFind;
  if (directoryWithoutFind !== undefined && (config.rememberMe || config.actAs)) {
    throw new ParseError(
      `\`${config.rememberMe ? 'rememberMe' : 'actAs'}\` must look users up without a password, which directory ${directoryWithoutFind} cannot.`,
      'Give the directory a `find` function.',
    );
  }
  if (config.rememberMe && context.session.cookie === false)
    throw new ParseError('`rememberMe` needs a cookie, and `session.cookie` is false.', 'Remove one of them.');
  const withFactors = toArray(config.directories).find((name) => context.directoriesWithFactors.includes(name));
  if (config.accountPath !== undefined && !config.secondFactors && withFactors !== undefined)
    throw new ParseError(
      `Users of ${withFactors} have second factors through another form, but this account page would make changes with the password alone.`,
      'Give this form `secondFactors` too, or remove its `accountPath`.',
    );
  const settings = settingsOf(config);
  const { loginPath, logoutPath, pagePath, actAsPath } = settings;
  const [accountPaths, resetPaths] = [accountPathsOf(config), resetPathsOf(config)];
  const paths = {
    logoutPath,
    loggedOutPage: pagePath,
    loginFlowPaths: [loginPath, logoutPath, pagePath, actAsPath, config.failurePage, ...resetPaths],
  };
  const mechanism = await createBrowserLoginState(
    config,
    context,
    paths,
    typeof config.rememberMe === 'object' ? config.rememberMe : {},
  );
  context.onceStarted(() =>
    accounts.endLoginsOfUnlistedUsers(mechanism.store, context.name, [REMEMBERED_SPACE, SESSION_SPACE]),
  );
  const form: RunningForm = {
    ...mechanism,
    ...settings,
    config,
    accounts,
    describeDevice: config.accountPath === undefined ? undefined : describeDevice,
    factors: config.secondFactors && (await (await import('./factors/start.js')).startFactors(config, context)),
    actAs: config.actAs && { access: compileAccess(config.actAs.access), users: compileAccess(config.actAs.users) },
  };
  const factorPaths = [...factorPathsOf(settings), settings.passkeyPath];
  const accountPage = config.accountPath === undefined ? undefined : await import('./account/serve.js');
  const serveReset = config.reset && (await (await import('./reset/start.js')).startReset(form, config.reset));
  return {
    authenticate: (_credential, _request, exchange) => authenticate(form, exchange),
    recheck: (key) =>
      andThen(form.sessions.findByKey(key as string), (stored) => stored && accounts.recheck(stored.session.account)),
    directories: toArray(config.directories),
    async startSession(account, options, exchange) {
      // A password alone can get a login link, so the link would be a way around the factor.
      if (config.alwaysAskFactor && (await form.factors?.records.find(account))) {
        const reason = `${account.user.name} has a second factor, so under alwaysAskFactor a link starts no session`;
        return { ...loginRequired(form, options.next, exchange.request), reason };
      }
      return startSession(form, account, { remembered: true, ...options }, exchange);
    },
    async serve(endpoint, exchange) {
      const { method, path } = endpoint;
      if (path === form.logoutPath) return method === 'GET' ? showLogout(form, exchange) : logOut(form, exchange);
      if (path === config.sessionPath) return showSessionStatus(form, exchange);
      if (form.factors && factorPaths.includes(path)) return form.factors.serve(form, endpoint, exchange);
      if (accountPage && accountPaths.includes(path)) return accountPage.serveAccount(form, exchange);
      if (serveReset && resetPaths.includes(path)) return serveReset(endpoint, exchange);
      if (path === form.actAsPath) return changeUser(form, exchange);
      return method === 'GET' ? showLogin(form, exchange) : logIn(form, exchange);
    },
  };
}
