import { type FunctionCall, InvalidArgumentError } from '@ohmline/contracts';
import { checkName, FUNCTIONS_FOLDER, INPUTS_PREFIX, PREFIXES } from '@ohmline/metadata';
import { pathOf, type WorkKind } from './kind.js';

export const functionCall: WorkKind<FunctionCall> = {
  plan({ name, export: exported, items, itemCount, returnsFailures, dependencies, inputFolder }) {
    if (inputFolder && !checkName(inputFolder).startsWith(INPUTS_PREFIX))
      throw new InvalidArgumentError(`An input folder begins with ${INPUTS_PREFIX}. Store the values there.`);
    if (Boolean(items) !== itemCount > 0)
      throw new InvalidArgumentError('A batch has both items and their count. Set the two, or neither.');
    const title = name.startsWith(FUNCTIONS_FOLDER) ? name.split('/')[1] : PREFIXES.scripts + name;
    return {
      summary: `call ${exported || title}${itemCount ? ` on ${itemCount} items` : ''}`,
      objects: [
        pathOf(PREFIXES.scripts, name),
        ...(inputFolder ? [`${PREFIXES.datasets}${inputFolder}/*`] : []),
      ],
      code: { prefix: PREFIXES.scripts, name },
      ...(itemCount > 0 && { itemCount }),
      ...(returnsFailures && { returnsFailures }),
      ...(inputFolder && { inputFolder }),
      ...(dependencies.length > 0 && { dependencies: [...new Set(dependencies)] }),
    };
  },
  pinnable: ({ name }) => ({ prefix: PREFIXES.scripts, name }),
};
