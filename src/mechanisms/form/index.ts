import type { Endpoint } from '../../contracts/endpoint.js';
import type { MechanismType } from '../../contracts/mechanism.js';
import { GateCookies } from '../../pipeline/gate-cookies.js';
import { redirectToLogin } from '../../session/return-url.js';
import { sessionChallenge } from '../shared/challenges.js';
import { type FormConfig, layoutOf, schema } from './schema.js';

function endpointsOf(config: FormConfig): Endpoint[] {
  const { loginPath, logoutPath, page, isOwnPage, actAsPath } = layoutOf(config);
  const servedBy = 'mechanism';
  const endpoints: (Endpoint | false | undefined | '')[] = [
    { method: 'POST', path: loginPath, purpose: 'login', servedBy, status: 303 },
    { method: 'GET', path: page, purpose: 'login page', servedBy: isOwnPage ? 'application' : servedBy },
    config.failurePage &&
      config.failurePage !== page && {
        method: 'GET',
        path: config.failurePage,
        purpose: 'failure page',
        servedBy: 'application',
      },
    { method: 'POST', path: logoutPath, purpose: 'logout', servedBy, status: 303, isShared: true },
    !isOwnPage && { method: 'GET', path: logoutPath, purpose: 'logout page', servedBy, isShared: true },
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
  ];
  return endpoints.filter((endpoint) => typeof endpoint === 'object');
}

export const form = {
  schema,
  describe(config, name, session) {
    const cookies = new GateCookies(session);
    const { page, loginPath } = layoutOf(config);
    const challenge = sessionChallenge(name, loginPath);
    return {
      credentialSources: cookies.credentialSources(Boolean(config.rememberMe)),
      hasSessions: true,
      kind: config.kind,
      endpoints: endpointsOf(config),
      challenge: () => challenge,
      redirect: (request) => redirectToLogin(page, name, request, cookies),
    };
  },
  start: async (config, context) => (await import('./start.js')).startForm(config, context),
} satisfies MechanismType<FormConfig>;
