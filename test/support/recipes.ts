import { codeBlocks, docSection, loadYaml } from './files.js';
import { serve } from './hosts.js';

export function loadRecipe(heading, env = {}, files = {}) {
  return loadYaml(codeBlocks(docSection('docs/recipes.md', heading), 'yaml')[0], env, files);
}

/** Serves a recipe's policy, after `change` has had its way with it. */
export async function serveRecipe(heading, env, { host = 'gateway', change = () => {}, files = {}, ...options } = {}) {
  const policy = await loadRecipe(heading, env, files);
  change(policy);
  return serve(host, policy, options);
}
