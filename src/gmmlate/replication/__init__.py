"""The paper's studies, and what the workflow needs around them. It calls the library by its public names only.

The scripts in workflow/scripts/ call these modules. Nothing here is a public interface.
"""
