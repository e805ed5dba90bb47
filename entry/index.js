export * from '@ohmline/client';
