// The project's own lint rules. Each forbids one shape of code.

/** @param {string} selector @param {string} message */
function forbidding(selector, message) {
  return {
    /** @param {{ report: (problem: { node: object, message: string }) => void }} context */
    create: (context) => ({ [selector]: (/** @type {object} */ node) => context.report({ node, message }) }),
  };
}

export default {
  meta: { name: 'ohmline' },
  rules: {
    'ensure-indexes': forbidding(
      'CallExpression[callee.property.name=/^createIndex(es)?$/]:not([callee.object.property.name=datasets])',
      'Use ensureIndexes, which does not wait for a member of the replica set that is down.',
    ),
    'list-fields': forbidding('ObjectExpression > SpreadElement > ObjectExpression', 'List the fields.'),
    'no-collections': forbidding(
      'CallExpression[callee.property.name=collection]',
      'Only a repository names a collection.',
    ),
    'one-variable-at-a-time': forbidding(
      ':not(ForStatement) > * > VariableDeclarator[id.type=ArrayPattern][init.type=ArrayExpression]:not(:has(SpreadElement))',
      'Declare one variable at a time.',
    ),
  },
};
