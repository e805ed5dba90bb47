#!/usr/bin/env node
import '@ohmline/cli/main';
