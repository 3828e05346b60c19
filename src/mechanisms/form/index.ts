import type { Endpoint } from '../../contracts/endpoint.js';
import type { MechanismType } from '../../contracts/mechanism.js';
import { GateCookies } from '../../pipeline/gate-cookies.js';
import { redirectToLogin } from '../../session/return-url.js';
import { sessionEndpoints } from '../browser/schema.js';
import { sessionChallenge } from '../shared/challenges.js';
import { redirectToStepUp } from './confirm.js';
import { type FormConfig, factorPathsOf, passwordPathOf, schema, settingsOf } from './schema.js';

function accountEndpoints({ accountPath: path }: FormConfig): Endpoint[] {
  if (path === undefined) return [];
  const common = { servedBy: 'mechanism', access: 'fullyAuthenticated' } as const;
  return [
    { ...common, method: 'GET', path, purpose: 'account page' },
    { ...common, method: 'POST', path, purpose: 'change to an account', status: 303 },
    { ...common, method: 'GET', path: passwordPathOf(path), purpose: 'password page' },
    { ...common, method: 'POST', path: passwordPathOf(path), purpose: 'change of password', status: 303 },
  ];
}

function resetEndpoints(config: FormConfig): Endpoint[] {
  if (config.reset === undefined) return [];
  const [servedBy, path] = ['mechanism', settingsOf(config).resetPath] as const;
  return [
    { servedBy, method: 'GET', path, purpose: 'reset page' },
    { servedBy, method: 'POST', path, purpose: 'request for a reset link', status: 303 },
    { servedBy, method: 'GET', path: passwordPathOf(path), purpose: 'reset link' },
    {
      servedBy,
      method: 'POST',
      path: passwordPathOf(path),
      purpose: 'password reset',
      status: 303,
      grantsAccess: true,
    },
  ];
}

function endpointsOf(config: FormConfig): Endpoint[] {
  const { loginPath, logoutPath, pagePath, hasCustomPage, actAsPath, passkeyPath } = settingsOf(config);
  const servedBy = 'mechanism';
  const endpoints: (Endpoint | false | undefined | '')[] = [
    { method: 'POST', path: loginPath, purpose: 'login', servedBy, status: 303 },
    { method: 'GET', path: pagePath, purpose: 'login page', servedBy: hasCustomPage ? 'application' : servedBy },
    config.failurePage &&
      config.failurePage !== pagePath && {
        method: 'GET',
        path: config.failurePage,
        purpose: 'failure page',
        servedBy: 'application',
      },
    { method: 'POST', path: logoutPath, purpose: 'logout', servedBy, status: 303, isShared: true },
    !hasCustomPage && { method: 'GET', path: logoutPath, purpose: 'logout page', servedBy, isShared: true },
    ...accountEndpoints(config),
    ...resetEndpoints(config),
    actAsPath &&
      config.actAs && {
        method: 'POST',
        path: actAsPath,
        purpose: 'change of user',
        servedBy,
        status: 303,
        access: { all: ['fullyAuthenticated', config.actAs.access] },
        targets: config.actAs.users,
        grantsAccess: true,
      },
    passkeyPath && { method: 'GET', path: passkeyPath, purpose: 'challenge for a passkey', servedBy },
    ...factorPathsOf(settingsOf(config)).flatMap((path): Endpoint[] => [
      { method: 'GET', path, purpose: 'page for a second factor', servedBy },
      { method: 'POST', path, purpose: 'check of a second factor', servedBy, status: 303 },
    ]),
  ];
  return [...endpoints.filter((endpoint) => typeof endpoint === 'object'), ...sessionEndpoints(config)];
}

/** Login with a user name and password in an HTML form or as JSON, followed by a session. */
export const form = {
  schema,
  describe(config, name, session) {
    const cookies = new GateCookies(session);
    const settings = settingsOf(config);
    const { pagePath, loginPath, logoutPath } = settings;
    return {
      credentialSources: cookies.credentialSources(Boolean(config.rememberMe)),
      hasSessions: true,
      kind: config.kind,
      endpoints: endpointsOf(config),
      logoutPath,
      challenge: (_wasRejected, request) => sessionChallenge(name, loginPath, request),
      redirect: (request, next) => redirectToLogin(pagePath, name, next, request, cookies),
      provesTwoFactors: config.secondFactors !== undefined,
      provesLoginTime: true,
      stepUp: (request, next, needs) => redirectToStepUp({ ...settings, cookies }, name, request, next, needs),
    };
  },
  start: async (config, context) => (await import('./start.js')).startForm(config, context),
} satisfies MechanismType<FormConfig>;
